import { hasCode, invalid, quote } from '../errors.js'
import { Channel } from './channel.js'
import { checkCount, checkOptions } from './checks.js'
import type { ChannelOptions, ReadEnd, WaitOptions, WriteEnd } from './ends.js'
import { queues } from './local-queue.js'
import { checkLocal, checkSource, type Feed, passOn, pump, type Source } from './pump.js'

type ItemOf<Each> = Each extends Source<infer T> ? T : never

/** A channel with the items of a source, which ends as the source does. */
export function fromIterable<T>(source: Source<T>, options?: number | ChannelOptions<T>): Channel<T> {
  const output = new Channel(options)
  pump([source], [output], (feed) => copy(feed, output))
  return output
}

/** The items of all sources, as they come. It is closed after the last, and fails with the first that fails. */
export function fromIterables<Each extends Source<unknown>>(
  sources: readonly Each[],
  options?: number | ChannelOptions<ItemOf<Each>>,
): Channel<ItemOf<Each>> {
  const output = new Channel(options)
  pump([...sources] as Source<ItemOf<Each>>[], [output], (feed) => copy(feed, output))
  return output
}

/** Puts a buffer behind a channel, so that its senders can run ahead of the receivers. */
export function withBuffer<T>(source: AsyncIterable<T>, options: number | ChannelOptions<T>): Channel<T> {
  return fromIterable(source, options)
}

async function copy<T>(feed: Feed<T>, output: WriteEnd<T>): Promise<void> {
  for await (const item of feed) await output.send(item)
}

/** Sends every item of a source, and then ends the channel as the source ended, unless `close` is false. */
export async function into<T>(
  source: Source<T>,
  output: WriteEnd<T>,
  options: WaitOptions & { readonly close?: boolean } = {},
): Promise<void> {
  checkOptions(options, ['timeout', 'signal', 'close'])
  checkSource(source)
  checkLocal(output)
  const { close = true, ...waiting } = options
  const items = queues.has(source) ? (source as ReadEnd<T>).values({ signal: waiting.signal }) : source
  try {
    for await (const item of items) await output.send(item, waiting)
  } catch (error) {
    if (close) passOn(error, output)
    throw error
  }
  if (close) output.close()
}

/** Two channels: the items that pass the test, and the others. Read both, or the one holds up the other. */
export function partition<T, Passing extends T>(
  source: Source<T>,
  test: (item: T) => item is Passing,
): [Channel<Passing>, Channel<Exclude<T, Passing>>]
export function partition<T>(source: Source<T>, test: (item: T) => unknown): [Channel<T>, Channel<T>]
/** A channel for each key. An item with another key fails them all. */
export function partition<T, const Key extends string | number>(
  source: Source<T>,
  keys: readonly Key[],
  keyOf: (item: T) => string | number | Promise<string | number>,
): Record<Key, Channel<T>>
export function partition<T>(
  source: Source<T>,
  keys: readonly (string | number)[] | ((item: T) => unknown),
  keyOf?: (item: T) => unknown,
): unknown {
  if (typeof keys === 'function') {
    return [...split(source, [0, 1], async (item) => ((await keys(item)) ? 0 : 1)).values()]
  }
  if (!keys?.length || typeof keyOf !== 'function') {
    throw invalid("partition takes a test, or a list of keys and a function that gives an item's key.")
  }
  return Object.fromEntries(split(source, keys, keyOf))
}

function split<T>(
  source: Source<T>,
  keys: readonly (string | number)[],
  keyOf: (item: T) => unknown,
): Map<string, Channel<T>> {
  const outputs = new Map(keys.map((key) => [String(key), new Channel<T>({ name: `partition ${key}` })]))
  pump([source], [...outputs.values()], async (feed) => {
    for await (const item of feed) {
      const key = String(await keyOf(item))
      const output = outputs.get(key)
      if (!output) throw invalid(`No partition has the key ${quote(key)}. Add it to the list of keys.`)
      // Closing one partition discards its items, and the others go on.
      await output.send(item).catch((error: unknown) => {
        if (!hasCode(error, 'closed')) throw error
      })
    }
  })
  return outputs
}

/** Calls `map` for up to `workers` items at a time. Results keep the items' order, unless `ordered` is false. */
export function parallelMap<T, Result>(
  source: Source<T>,
  workers: number,
  map: (item: T) => Result,
  options: { readonly ordered?: boolean } = {},
): Channel<Awaited<Result>> {
  checkCount(workers, 1, 'workers')
  checkOptions(options, ['ordered'])
  if (typeof map !== 'function') throw invalid('parallelMap needs a function to call with each item.')
  const output = new Channel<Awaited<Result>>()
  pump([source], [output], async (feed) => {
    const running = new Set<Promise<void>>()
    let previous: Promise<void> | undefined
    let failure: { readonly error: unknown } | undefined
    let onVacancy: (() => void) | undefined
    const fail = (error: unknown): void => {
      failure ??= { error }
      feed.stop()
    }
    const work = async (item: T, turn: Promise<void> | undefined): Promise<void> => {
      const result = (async (): Promise<Awaited<Result>> => await map(item))()
      // A failure waits its turn too, so that the results before it get out.
      result.catch(() => feed.stop())
      await turn
      await output.send(await result)
    }
    try {
      for await (const item of feed) {
        const task = work(item, options.ordered === false ? undefined : previous)
        previous = task
        const tracked: Promise<void> = task.catch(fail).then(() => {
          running.delete(tracked)
          onVacancy?.()
        })
        running.add(tracked)
        if (running.size >= workers) await new Promise<void>((resolve) => (onVacancy = resolve))
      }
    } finally {
      await Promise.all(running)
    }
    if (failure) throw failure.error
  })
  return output
}
