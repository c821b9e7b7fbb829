import { expect, test } from 'vitest'
import { codeOf, count, type World } from '../world.js'

export function subscriptions(w: World): void {
  test.each([0, 3])('a subscription consumes a queue of size %i in order, up to its end', async (size) => {
    const channel = await w.channel({ size }, count(size))
    const heard = await w.b.subscribe(channel)
    await w.a.sendAll(channel, count(30).slice(size))
    await w.a.close(channel)
    const expected = count(30).map((n) => ({ event: 'message', channel, seq: n, message: n }))
    await expect.poll(() => heard.events).toEqual([...expected, { event: 'end', state: 'closed' }])
    await w.until(channel, { received: 30, subscribers: 0 })
  })

  test('subscribers of a queue share its messages', async () => {
    const channel = await w.channel({ size: 4 })
    const all = [await w.a.subscribe(channel), await w.b.subscribe(channel)]
    expect(await w.a.state(channel)).toMatchObject({ subscribers: 2, waitingReceivers: 0 })
    for (const n of count(20)) await w.a.send(channel, n)
    await expect.poll(() => all.flatMap(({ messages }) => messages).sort((x, y) => x - y)).toEqual(count(20))
    for (const { messages } of all) expect(messages.length).toBeGreaterThan(0)
  })

  test('a cancelled subscription takes nothing more', async () => {
    const channel = await w.channel({ size: 1 })
    const heard = await w.b.subscribe(channel)
    await heard.cancel()
    await w.until(channel, { subscribers: 0 })
    await w.a.send(channel, 'kept')
    expect([await w.b.drain(channel), heard.events]).toEqual([['kept'], []])
  })

  test.each(['queue', 'broadcast'])(
    'the subscribers of a %s hear of poison and of a delete',
    async (type) => {
      const [poisoned, deleted] = [await w.channel({ type }), await w.channel({ type })]
      const all = [await w.b.subscribe(poisoned), await w.b.subscribe(deleted)]
      await w.a.poison(poisoned, { strength: 3 })
      await w.a.delete(deleted)
      await expect
        .poll(() => all.map(({ events }) => events))
        .toEqual([[{ event: 'end', state: 'poisoned', strength: 3 }], [{ event: 'end', state: 'closed' }]])
    },
  )

  test('a subscription to a channel that has ended ends at once', async () => {
    const channel = await w.channel()
    await w.a.close(channel)
    const heard = await w.b.subscribe(channel)
    if (w.transport === 'http') expect(heard.exhausted).toBe(true)
    else await expect.poll(() => heard.events).toEqual([{ event: 'end', state: 'closed' }])
  })

  test('a subscriber can answer requests', async () => {
    const channel = await w.channel()
    const heard = await w.b.subscribe(channel)
    const asked = w.a.request(channel, 'ping')
    await expect.poll(() => heard.messages).toEqual(['ping'])
    await w.b.reply(heard.events[0], 'pong')
    expect((await asked).message).toBe('pong')
  })

  test('a subscriber is the one reader of a channel for one', async () => {
    const channel = await w.channel({ size: 1, readers: 'one' })
    await w.b.subscribe(channel)
    expect(await codeOf(w.a.receive(channel))).toBe('conflict')
  })
}
