import { on } from 'node:events'
import type { Readable } from 'node:stream'
import { Busboy } from '@fastify/busboy'
import type { FormPart } from '../../src/engine/engine.js'
import { invalid, SluiceError } from '../../src/errors.js'

/** Far more than any kind has inputs and options. */
const mostParts = 1000

function malformed(): SluiceError {
  return invalid('The multipart body is malformed or cut short. Send it as curl -F does, or send JSON.')
}

/** The parts of a multipart body. Plain fields are streamed as files are, since they too may hold a matrix. */
export async function* partsOf(body: Readable, contentType: string): AsyncGenerator<FormPart> {
  if (body.errored) throw body.errored
  const parser = parserFor(contentType)
  const unread = new Set<Readable>()
  let failure: SluiceError | undefined
  const fail = (error: unknown): void => {
    failure ??= error instanceof SluiceError ? error : malformed()
    for (const content of unread) content.destroy(failure)
    parser.destroy(failure)
  }
  async function* read(content: Readable): AsyncGenerator<Uint8Array> {
    try {
      yield* content
    } catch {
      throw failure ?? malformed()
    }
    unread.delete(content)
  }
  parser.on('file', (_name, content) => unread.add(content.on('error', fail)))
  parser.on('partsLimit', () =>
    fail(invalid(`The form has more than ${mostParts} fields. Send only the job's own.`)),
  )
  parser.on('error', fail)
  body.on('error', fail).pipe(parser)
  try {
    for await (const [name = '', content, filename] of on(parser, 'file', { close: ['finish'] }))
      yield { name, filename, content: read(content) }
  } catch {
    throw failure ?? malformed()
  }
  if (failure) throw failure
}

function parserFor(contentType: string): InstanceType<typeof Busboy> {
  try {
    return new Busboy({
      headers: { 'content-type': contentType },
      isPartAFile: () => true,
      limits: { parts: mostParts },
    })
  } catch {
    throw malformed()
  }
}
