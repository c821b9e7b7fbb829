import type { IncomingMessage } from 'node:http'
import { Transform } from 'node:stream'
import type { JobSource } from '../../src/engine/engine.js'
import { invalid, quote } from '../../src/errors.js'
import { uploadTooLarge } from '../../src/operations/jobs-submit.js'
import { clientLeft } from '../failures.js'
import { partsOf } from './form.js'

/** How long the rest of a refused body is thrown away, for a client that reads only once it has sent all. */
const lingerMs = 30_000

/** The body of one `POST /jobs`. */
export class UploadBody {
  private metered: Transform | undefined

  constructor(
    private readonly request: IncomingMessage,
    private readonly maxBytes: number,
  ) {}

  open(): JobSource {
    const { request, maxBytes } = this
    const { 'content-type': type = '', 'content-encoding': coding = 'identity' } = request.headers
    if (coding !== 'identity')
      throw invalid(
        `The Content-Encoding ${quote(coding)} is not supported. Upload gzipped files in a form instead.`,
      )
    if (Number(request.headers['content-length']) > maxBytes) throw uploadTooLarge(maxBytes)
    let bytes = 0
    const metered = new Transform({
      transform(chunk: Buffer, _encoding, done): void {
        bytes += chunk.length
        done(bytes > maxBytes ? uploadTooLarge(maxBytes) : null, chunk)
      },
    })
    // Its reader learns of an error, but may not have begun yet, or may have left.
    this.metered = request.pipe(metered.on('error', () => undefined))
    return /^multipart\/form-data\s*;.*boundary=/i.test(type)
      ? { form: partsOf(metered, type) }
      : { json: metered }
  }

  /** Reads on: closing a socket with data unread resets it, and the client would lose the answer. */
  discardRest(): void {
    const { request, metered } = this
    request.unpipe()
    metered?.destroy(clientLeft)
    request.resume()
    if (request.complete) return
    const giveUp = (): void => {
      if (!request.complete) request.socket.destroy()
    }
    setTimeout(giveUp, lingerMs).unref()
  }
}
