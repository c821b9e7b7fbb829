import { setTimeout as sleep } from 'node:timers/promises'
import { expect, it } from 'vitest'
import { PrintRoom } from '../../src/engine/print-room.js'

function download(room, bytes, name, events) {
  async function* printed() {
    events.push(`${name} starts`)
    try {
      yield* [Buffer.from('one'), Buffer.from('two')]
    } finally {
      events.push(`${name} ends`)
    }
  }
  return room.admit(bytes, printed())
}

it('lets downloads in by turns, a small one at once and an oversized one alone', async () => {
  const [room, events] = [new PrintRoom(100), []]
  const [first, huge, third, small] = Object.entries({ first: 60, huge: 500, third: 10, small: 0 }).map(
    ([name, bytes]) => download(room, bytes, name, events),
  )
  const [, hugeBegun, thirdBegun] = [await first.next(), huge.next(), third.next()]
  await small.next()
  await first.return()
  await hugeBegun
  await huge.return()
  await thirdBegun
  await third.return()
  expect(events.join(', ')).toBe(
    'first starts, small starts, first ends, huge starts, huge ends, third starts, third ends',
  )
})

it('cuts off a download that stands still, but only once another waits', async () => {
  const [room, events] = [new PrintRoom(100, 5), []]
  const stalled = download(room, 100, 'stalled', events)
  await stalled.next()
  await sleep(30)
  expect(events).toEqual(['stalled starts'])
  const next = download(room, 100, 'next', events)
  await next.next()
  expect(events).toEqual(['stalled starts', 'stalled ends', 'next starts'])
  await expect(stalled.next()).rejects.toThrow('stood still')
  await next.return()
})
