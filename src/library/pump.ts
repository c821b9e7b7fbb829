import { AwaitEnd } from '../channels/await-end.js'
import { hasCode, invalid } from '../errors.js'
import type { ReadEnd, WriteEnd } from './ends.js'
import { queueOf, queues } from './local-queue.js'

/** A channel, an array, a generator, a Node or web stream: anything that `for await` can read. */
export type Source<T> = Iterable<T> | AsyncIterable<T>

export function checkSource(source: Source<unknown>): void {
  if (Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source)) return
  throw invalid('The source must be a channel, an array, a stream or another iterable.')
}

/** A remote channel has the same `send`, but no `fail` with which to pass an error on. */
export function checkLocal(output: WriteEnd<never>): void {
  queueOf(output)
}

/** Ends a channel as its source ended: poison stays poison, unless the channel is immune to it. */
export function passOn(error: unknown, output: WriteEnd<never>): void {
  if (!(hasCode(error, 'poisoned') && output.poison(error.details.strength))) output.fail(error)
}

/** A source that is read on behalf of some channels, and let go when they no longer want it. */
export class Feed<T> implements AsyncIterable<T> {
  readonly #iterator: AsyncIterator<T> | Iterator<T>
  readonly #watches: AwaitEnd<unknown>[]
  #stopped = false

  constructor(source: Source<T>, outputs: readonly WriteEnd<never>[]) {
    this.#watches = outputs.map((output) => new AwaitEnd(queueOf(output)))
    this.#iterator = iteratorOf(source)
    let open = outputs.length
    for (const watch of this.#watches) {
      watch.onSettled(() => {
        const ending = watch.outcome()
        if (!ending || (--open > 0 && ending.state === 'closed')) return
        // Later, because this runs inside a step of the channel.
        queueMicrotask(() => {
          if (this.#stopped) return
          if (ending.strength && queues.has(source)) (source as ReadEnd<T>).poison(ending.strength)
          this.stop()
        })
      })
    }
  }

  /** Several loops may read at once. Leaving one does not stop the feed. */
  [Symbol.asyncIterator](): AsyncIterator<T> {
    return { next: async () => (this.#stopped ? { done: true, value: undefined } : this.#iterator.next()) }
  }

  stop(): void {
    if (this.#stopped) return
    this.#stopped = true
    for (const watch of this.#watches)
      watch.resolve(undefined)
      // Nobody is left to hear of a failure to clean up.
    ;(async () => this.#iterator.return?.())().catch(() => {})
  }
}

function iteratorOf<T>(source: Source<T>): AsyncIterator<T> | Iterator<T> {
  const { [Symbol.asyncIterator]: asynchronous } = source as Partial<AsyncIterable<T>>
  return asynchronous ? asynchronous.call(source) : (source as Iterable<T>)[Symbol.iterator]()
}

/** Runs `forward` over each source's feed, and then ends the outputs as the sources ended. */
export function pump<T>(
  sources: readonly Source<T>[],
  outputs: readonly WriteEnd<never>[],
  forward: (feed: Feed<T>) => Promise<unknown>,
): void {
  for (const source of sources) checkSource(source)
  const feeds = sources.map((source) => new Feed(source, outputs))
  const finish = (error: { readonly cause: unknown } | undefined): void => {
    for (const feed of feeds) feed.stop()
    const poisoned = outputs.map((output) => queueOf(output)).find(({ ending }) => ending?.strength)
    const fault = error ?? (poisoned && { cause: poisoned.endError() })
    for (const output of outputs) {
      if (fault) passOn(fault.cause, output)
      else output.close()
    }
  }
  Promise.all(feeds.map(forward)).then(
    () => finish(undefined),
    (cause: unknown) => finish({ cause }),
  )
}
