import type { Readable } from 'node:stream'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Config } from '../../src/config/schema.js'
import { invalid, quote } from '../../src/errors.js'
import { limitError } from '../../src/limit-error.js'
import { parseCommands } from '../../src/messages/commands.js'
import { mediaTypeOf } from '../../src/messages/decode.js'
import { clientLeft } from '../failures.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** What the body of the route holds, if not options. */
    sluiceBody?: 'message' | 'messages' | undefined
  }
}

const noBytes = Buffer.alloc(0)

/** Fastify remembers the parser of a type that is named, but searches anew each time for the catch-all. */
const usualTypes = [
  'application/json',
  'text/plain',
  'application/octet-stream',
  'application/x-www-form-urlencoded',
]
/** A body that comes a byte at a time would otherwise cost an object for each. */
const mostLooseChunks = 256

type Limits = Config['limits']
type Done = (error: Error | null, body?: Buffer) => void

/** Makes every body in this scope arrive as bytes, whatever its Content-Type. */
export function readBodiesAsBytes(app: FastifyInstance, limits: Limits): void {
  const alwaysFits = Math.min(limits.messageBytes, limits.batchBytes)
  const refusal = (request: FastifyRequest, bytes: number): Error | undefined =>
    bytes > alwaysFits ? tooLarge(request, bytes, limits) : undefined

  function parse(request: FastifyRequest, stream: Readable, done: Done): void {
    const { 'content-encoding': coding, 'content-length': length } = request.headers
    const error =
      coding !== undefined && coding !== 'identity'
        ? invalid(`The Content-Encoding ${quote(coding)} is not supported. Send the body as it is.`)
        : refusal(request, Number(length))
    if (error) done(error)
    else collect(stream, (bytes) => refusal(request, bytes), done)
  }
  app.removeAllContentTypeParsers()
  app.addContentTypeParser(usualTypes, parse)
  app.addContentTypeParser('*', parse)
}

function tooLarge(request: FastifyRequest, bytes: number, limits: Limits): Error | undefined {
  const holds = request.routeOptions.config.sluiceBody
  const setting = holds === 'message' || (holds && !isBatch(request)) ? 'messageBytes' : 'batchBytes'
  if (bytes <= limits[setting]) return undefined
  return limitError('too_large', 'The body has too many bytes', setting, limits[setting])
}

function collect(stream: Readable, refusal: (bytes: number) => Error | undefined, done: Done): void {
  let chunks: Buffer[] | undefined = []
  let joined = 0
  let length = 0
  const fail = (error: Error): void => {
    if (!chunks) return
    chunks = undefined
    done(error)
  }
  stream.on('data', (chunk: Buffer) => {
    if (!chunks) return
    length += chunk.length
    const error = refusal(length)
    if (error) fail(error)
    else if (chunks.push(chunk) > joined + mostLooseChunks)
      joined = chunks.push(Buffer.concat(chunks.splice(joined)))
  })
  stream.on('end', () => {
    if (!chunks) return
    const body = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)
    chunks = undefined
    done(null, body)
  })
  stream.on('error', () => fail(clientLeft))
}

export function isBatch(request: FastifyRequest): boolean {
  return mediaTypeOf(request.headers['content-type']) === 'application/x-ndjson'
}

export function bytesOf(request: FastifyRequest): Buffer {
  return (request.body as Buffer | undefined) ?? noBytes
}

/** The body as a JSON object. An empty one has no options. */
export function optionsOf(request: FastifyRequest, limits: Limits): Record<string, unknown> {
  const bytes = bytesOf(request)
  if (bytes.length < 16 && bytes.toString().trim() === '') return {}
  const options = parseCommands(bytes, 'The body', limits.batchMessages)
  if (typeof options === 'object' && options !== null && !Array.isArray(options))
    return options as Record<string, unknown>
  throw invalid('The body must be a JSON object of options, or empty.')
}
