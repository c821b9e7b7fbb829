import { Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { describe, expect, test } from 'vitest'
import * as sluice from '../../src/index.js'
import { collect } from './support.js'

const { Channel, fromIterable, fromIterables, into, parallelMap, partition, withBuffer } = sluice
const broken = new Error('broken')

async function* breaking() {
  yield* [1, 2]
  throw broken
}

describe.each([
  ['fromIterable', (source) => fromIterable(source)],
  ['fromIterables', (source) => fromIterables([source, []])],
  ['withBuffer', (source) => withBuffer(source, 5)],
  ['partition', (source) => partition(source, ['all'], () => 'all').all],
  ['parallelMap', (source) => parallelMap(source, 3, async (item) => item)],
])('%s', (_name, derive) => {
  test('passes on the close', async () => {
    expect(await collect(derive(fromIterable([1, 2, 3, 4])))).toEqual([1, 2, 3, 4])
  })

  test('passes on an error after the items before it', async () => {
    expect(await collect(derive(breaking()))).toEqual([1, 2, broken])
  })

  test('passes poison downstream and upstream', async () => {
    const [above, below] = [new Channel(), new Channel()]
    const derived = derive(above)
    above.poison(2)
    await expect(derived.receive()).rejects.toMatchObject({ code: 'poisoned', details: { strength: 2 } })
    derive(below.reader).poison(3)
    await expect.poll(() => below.state().strength).toBe(3)
  })

  test('lets go of a channel when its own is closed', async () => {
    const source = new Channel()
    derive(source).close()
    await expect.poll(() => source.state().waitingReceivers).toBe(0)
    expect(source.state().state).toBe('open')
  })
})

test('fromIterables gives the items of all sources', async () => {
  const items = await collect(fromIterables([[1, 2], new Set([3]), Readable.from([4])]))
  expect(items.sort()).toEqual([1, 2, 3, 4])
})

test('closing the channel ends the generator that feeds it', async () => {
  let ended = false
  const channel = fromIterable(
    (function* () {
      try {
        for (;;) yield 1
      } finally {
        ended = true
      }
    })(),
  )
  await channel.receive()
  channel.close()
  await expect.poll(() => ended).toBe(true)
})

test('withBuffer lets the senders of a rendezvous run ahead', async () => {
  const source = new Channel()
  const buffered = withBuffer(source, 3)
  await into([1, 2, 3], source)
  expect(await collect(buffered)).toEqual([1, 2, 3])
})

test('into passes on an error, or leaves the channel open if asked', async () => {
  const channel = new Channel(9)
  await into([0], channel, { close: false })
  await expect(into(breaking(), channel.writer)).rejects.toBe(broken)
  expect(await collect(channel)).toEqual([0, 1, 2, broken])
})

test('into gives up on a silent channel when its signal is aborted', async () => {
  const copying = into(new Channel(), new Channel(), { signal: AbortSignal.timeout(1) })
  await expect(copying).rejects.toMatchObject({ name: 'TimeoutError' })
})

test('partition splits by a test, and goes on when one half is closed', async () => {
  const isEven = (n) => n % 2 === 0
  expect(await Promise.all(partition([1, 2, 3, 4], isEven).map(collect))).toEqual([
    [2, 4],
    [1, 3],
  ])
  const [even, odd] = partition([1, 2, 3, 4], isEven)
  odd.close()
  expect(await collect(even)).toEqual([2, 4])
})

test('partition splits by key, and an unknown key fails every part', async () => {
  const parts = partition([3, 4, 6, 5], [0, 1], (n) => n % 3)
  const unknown = expect.objectContaining({ code: 'invalid' })
  expect(await Promise.all([parts[0], parts[1]].map(collect))).toEqual([
    [3, 6, unknown],
    [4, unknown],
  ])
})

test('poison on one part reaches the other', async () => {
  const [one, other] = partition(new Channel(), Boolean)
  one.reader.poison(2)
  await expect(other.receive()).rejects.toMatchObject({ details: { strength: 2 } })
})

test.each([
  [true, [0, 1, 2]],
  [false, [1, 2, 0]],
])('parallelMap runs no more than its workers, with ordered: %s', async (ordered, expected) => {
  const gates = [new Channel(1), new Channel(1), new Channel(1)]
  const results = collect(parallelMap(gates, 2, (gate) => gate.receive(), { ordered }))
  await expect.poll(() => gates.map((gate) => gate.state().waitingReceivers)).toEqual([1, 1, 0])
  gates[1].offer(1)
  gates[2].offer(2)
  await expect.poll(() => gates[2].count()).toBe(ordered ? 1 : 0)
  gates[0].offer(0)
  expect(await results).toEqual(expected)
})

test('parallelMap gives the results before a failure, and then the error, while its source is still open', async () => {
  const source = new Channel(3)
  await into([1, 2], source, { close: false })
  const results = parallelMap(source, 4, (n) => (n === 2 ? Promise.reject(broken) : n))
  expect(await collect(results)).toEqual([1, broken])
})

test('bad arguments are refused at once', () => {
  for (const call of [() => fromIterable(5), () => parallelMap([], 0, String), () => partition([], [])]) {
    expect(call).toThrow(expect.objectContaining({ code: 'invalid' }))
  }
})

describe.each([
  ['Node', (from, to) => pipeline(sluice.toNodeReadable(from), sluice.toNodeWritable(to))],
  ['web', (from, to) => sluice.toReadableStream(from).pipeTo(sluice.toWritableStream(to))],
])('%s streams', (_name, pipe) => {
  test('carry messages and the close', async () => {
    const output = new Channel()
    const [items] = await Promise.all([collect(output), pipe(fromIterable([1, 0, '']), output)])
    expect(items).toEqual([1, 0, ''])
  })

  test('carry an error', async () => {
    const output = new Channel(5)
    await expect(pipe(fromIterable(breaking()), output)).rejects.toBe(broken)
    expect(await collect(output)).toEqual([1, 2, broken])
  })

  test('stop reading when the far end is closed', async () => {
    const [input, output] = [new Channel(1), new Channel()]
    output.close()
    input.offer(1)
    await expect(pipe(input, output)).rejects.toMatchObject({ code: 'closed' })
    await expect.poll(() => input.state()).toMatchObject({ state: 'open', waitingReceivers: 0 })
  })
})

test('a Node stream refuses null, which would end it in silence', async () => {
  const sink = new Writable({ objectMode: true, write: (_chunk, _encoding, done) => done() })
  await expect(pipeline(sluice.toNodeReadable(fromIterable([null])), sink)).rejects.toThrow('null')
})
