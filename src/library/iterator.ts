import type { Delivery } from '../channels/entry.js'
import { Receive } from '../channels/receive.js'
import { quote, SluiceError } from '../errors.js'
import type { WaitOptions } from './ends.js'
import type { LocalQueue } from './local-queue.js'
import { cancelled, perform } from './waiting.js'

export function receiveTimeout(name: string): SluiceError {
  const message = `Channel ${quote(name)} had no message in time. Start a sender, or allow a longer timeout.`
  return new SluiceError('timeout', message)
}

/** Not a generator, whose `return` would wait behind a parked receive and let it take one message more. */
export class ChannelIterator<T> implements AsyncIterableIterator<T> {
  readonly #queue: LocalQueue<T>
  readonly #options: WaitOptions | undefined
  readonly #parked = new Set<Receive<T>>()
  #done = false

  constructor(queue: LocalQueue<T>, options: WaitOptions | undefined) {
    this.#queue = queue
    this.#options = options
  }

  async next(): Promise<IteratorResult<T, undefined>> {
    if (this.#done) return { done: true, value: undefined }
    const receive = new Receive(this.#queue)
    let deliveries: Delivery<T>[]
    this.#parked.add(receive)
    try {
      deliveries = await perform(() => receive.start(), this.#options)
    } catch (error) {
      const isOver = receive.error?.code === 'closed' && !this.#queue.failure
      if (this.#done || isOver) return { done: true, value: undefined }
      throw this.#queue.forReceiver(error)
    } finally {
      this.#parked.delete(receive)
    }
    if (!deliveries[0]) throw receiveTimeout(this.#queue.name)
    return { done: false, value: deliveries[0].message }
  }

  async return(): Promise<IteratorResult<T, undefined>> {
    this.#done = true
    for (const receive of this.#parked) receive.abandon(cancelled())
    return { done: true, value: undefined }
  }

  [Symbol.asyncIterator](): this {
    return this
  }
}
