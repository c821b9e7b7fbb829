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

/** Makes every body in this scope arrive as bytes, whatever its Content-Type. */
export function readBodiesAsBytes(app: FastifyInstance, limits: Config['limits']): void {
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', (request, stream, done) => {
    const coding = request.headers['content-encoding']
    if (coding !== undefined && coding !== 'identity') {
      done(invalid(`The Content-Encoding ${quote(coding)} is not supported. Send the body as it is.`))
      return
    }
    const holds = request.routeOptions.config.sluiceBody
    const setting = holds === 'message' || (holds && !isBatch(request)) ? 'messageBytes' : 'batchBytes'
    const tooLarge = (): void =>
      done(limitError('too_large', 'The body has too many bytes', setting, limits[setting]))
    if (Number(request.headers['content-length']) > limits[setting]) tooLarge()
    else collect(stream, limits[setting], tooLarge, done)
  })
}

function collect(
  stream: Readable,
  limit: number,
  tooLarge: () => void,
  done: (error: Error | null, body?: Buffer) => void,
): void {
  const chunks: Buffer[] = []
  let length = 0
  stream.on('data', (chunk: Buffer) => {
    if (length > limit) return
    length += chunk.length
    if (length > limit) tooLarge()
    else chunks.push(chunk)
  })
  stream.on('end', () => {
    if (length <= limit) done(null, chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))
  })
  stream.on('error', () => {
    if (length <= limit && !stream.readableEnded) done(clientLeft)
  })
}

export function isBatch(request: FastifyRequest): boolean {
  return mediaTypeOf(request.headers['content-type']) === 'application/x-ndjson'
}

export function bytesOf(request: FastifyRequest): Buffer {
  return (request.body as Buffer | undefined) ?? noBytes
}

/** The body as a JSON object. An empty one has no options. */
export function optionsOf(request: FastifyRequest): Record<string, unknown> {
  const bytes = bytesOf(request)
  if (bytes.length < 16 && bytes.toString().trim() === '') return {}
  const options = parseCommands(bytes, 'The body')
  if (typeof options === 'object' && options !== null && !Array.isArray(options))
    return options as Record<string, unknown>
  throw invalid('The body must be a JSON object of options, or empty.')
}
