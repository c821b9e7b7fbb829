import { Readable, Writable } from 'node:stream'
import { invalid } from '../errors.js'
import type { ReadEnd, WriteEnd } from './ends.js'
import { checkLocal, passOn } from './pump.js'

/** A web stream of a channel's messages. It takes one only when its reader asks; cancelling leaves the channel open. */
export function toReadableStream<T>(channel: Pick<ReadEnd<T>, 'values'>): ReadableStream<T> {
  const messages = channel.values()
  let cancelled = false
  return new ReadableStream<T>(
    {
      async pull(controller): Promise<void> {
        const next = await messages.next()
        if (cancelled) return
        if (next.done) controller.close()
        else controller.enqueue(next.value)
      },
      async cancel(): Promise<void> {
        cancelled = true
        await messages.return?.()
      },
    },
    { highWaterMark: 0 },
  )
}

/** A web stream that sends each chunk. Closing it closes the channel, and aborting it fails the channel. */
export function toWritableStream<T>(channel: WriteEnd<T>): WritableStream<T> {
  checkLocal(channel)
  return new WritableStream<T>({
    write: (chunk, { signal }) =>
      channel.send(chunk, { signal }).catch((error: unknown) => {
        if (signal.aborted) passOn(signal.reason, channel)
        throw error
      }),
    close: () => void channel.close(),
    abort: (reason) => passOn(reason, channel),
  })
}

/** A Node stream, in object mode, of a channel's messages. Destroying it leaves the channel open. */
export function toNodeReadable(channel: Pick<ReadEnd<unknown>, 'values'>): Readable {
  const messages = channel.values()
  return new Readable({
    objectMode: true,
    highWaterMark: 0,
    read(): void {
      messages.next().then(
        ({ done, value }) => {
          if (done) this.push(null)
          else if (value !== null) this.push(value)
          else this.destroy(invalid('A Node stream cannot carry the message null. Use toReadableStream.'))
        },
        (error: Error) => this.destroy(error),
      )
    },
    destroy(error, done): void {
      messages.return?.()
      done(error)
    },
  })
}

/** A Node stream, in object mode, that sends each chunk. Its end closes the channel, and its error fails it. */
export function toNodeWritable<T>(channel: WriteEnd<T>): Writable {
  checkLocal(channel)
  return new Writable({
    objectMode: true,
    highWaterMark: 1,
    write: (chunk: T, _encoding, done) => void channel.send(chunk).then(() => done(), done),
    final(done): void {
      channel.close()
      done()
    },
    destroy(error, done): void {
      if (error) passOn(error, channel)
      else channel.close()
      done(error)
    },
  })
}
