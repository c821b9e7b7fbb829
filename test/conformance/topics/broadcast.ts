import { expect, test } from 'vitest'
import { brief, codeOf, count, type World } from '../world.js'

export function broadcast(w: World): void {
  const made = (size, messages = []) => w.channel({ type: 'broadcast', size }, messages)
  const seqs = ({ messages }) => messages.map(({ seq }) => seq)

  test.each([0, 2])('of size %i gives every message to every subscriber', async (size) => {
    const channel = await made(size)
    const all = [await w.a.subscribe(channel), await w.b.subscribe(channel)]
    const [receiver] = await w.parkReceive(channel)
    expect((await w.b.state(channel)).subscribers).toBe(2)
    expect(await w.a.sendAll(channel, count(5))).toEqual({ sent: 5, seq: 5, dropped: 0 })
    await w.b.offer(channel, 6)
    const expected = count(6).map((n) => ({ event: 'message', channel, seq: n, message: n }))
    for (const heard of all) await expect.poll(() => heard.events).toEqual(expected)
    expect(await receiver).toEqual({ channel, seq: 1, message: 1 })
  })

  test('sends never park, the last size are kept, and peek gives the newest', async () => {
    const channel = await made(3)
    expect(await w.b.peek(channel)).toEqual({ empty: true })
    await w.a.sendAll(channel, count(7))
    expect(await w.b.state(channel)).toMatchObject({ sent: 7, buffered: 3, pending: false })
    expect(await w.b.peek(channel)).toEqual({ channel, seq: 7, message: 7 })
  })

  test('without after, a reader starts at the next message to be sent', async () => {
    const channel = await made(5, ['old'])
    expect(await w.b.receive(channel, { timeout: brief })).toEqual({ empty: true })
    const heard = await w.b.subscribe(channel)
    const [selecting] = await w.park(channel, 'waitingReceivers', () => w.b.select([{ receive: channel }]))
    await w.a.send(channel, 'new')
    await expect.poll(() => heard.messages).toEqual(['new'])
    expect(await selecting).toEqual({ index: 0, channel, seq: 2, message: 'new' })
  })

  test('a receive goes on after SEQ or EPOCH:SEQ, and takes nothing away', async () => {
    const channel = await made(5, count(4))
    const { epoch } = await w.a.state(channel)
    for (const after of [2, `${epoch}:2`])
      expect(seqs(await w.b.receive(channel, { after, max: 9 }))).toEqual([3, 4])
    expect((await w.b.receive(channel, { after: 0 })).seq).toBe(1)
    const [caughtUp] = await w.parkReceive(channel, { after: 4 })
    await w.a.send(channel, 5)
    expect((await caughtUp).seq).toBe(5)
  })

  test.each([
    ['too old', 1, 2],
    ['beyond the newest', 99, 1],
    ['of another epoch', 'other:5', 1],
  ])('an after that is %s starts at the oldest kept', async (_, after, from) => {
    const channel = await made(2, count(6))
    expect(seqs(await w.b.receive(channel, { after, max: 9 }))).toEqual([5, 6])
    const heard = await w.b.subscribe(channel, { after })
    await expect
      .poll(() => heard.events)
      .toMatchObject([{ event: 'gap', from, to: 4 }, { seq: 5 }, { seq: 6 }])
  })

  test('a subscriber that resumes within what is kept sees no gap', async () => {
    const channel = await made(2, count(6))
    const heard = await w.b.subscribe(channel, { after: 4 })
    await w.a.send(channel, 7)
    await expect.poll(() => heard.events).toMatchObject([{ seq: 5 }, { seq: 6 }, { seq: 7 }])
  })

  test('the epoch changes when a name is numbered anew, and a subscribe tells it', async () => {
    const channel = await made(4, count(2))
    const { epoch } = await w.a.state(channel)
    expect((await w.b.subscribe(channel)).epoch).toBe(epoch)
    await w.a.delete(channel)
    const again = await w.a.call('create', { channel, options: { type: 'broadcast', size: 4 } })
    expect(again.channel.epoch).not.toBe(epoch)
    await w.a.sendAll(channel, count(3))
    expect(seqs(await w.b.receive(channel, { after: `${epoch}:2`, max: 9 }))).toEqual([1, 2, 3])
  })

  test('what is for queues is refused here, and after on a queue', async () => {
    const [channel, queue] = [await made(1), await w.channel({ size: 1 })]
    const calls = [
      w.b.take(channel),
      w.b.poll(channel),
      w.b.request(channel, 1),
      w.b.select([{ receive: channel }], { ack: '1m' }),
      w.b.subscribe(channel, { ack: '1m' }),
      w.b.receive(channel, { after: 'soon' }),
      w.channel({ type: 'broadcast', maxAttempts: 1, deadLetter: queue }),
      w.b.receive(queue, { after: 0 }),
      w.b.subscribe(queue, { after: 0 }),
    ]
    expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => 'invalid'))
  })

  test('after a close, what is kept can still be read, and then comes the end', async () => {
    const channel = await made(2, count(2))
    const [receiver] = await w.parkReceive(channel)
    await w.a.close(channel)
    expect([await codeOf(receiver), await codeOf(w.a.send(channel, 3))]).toEqual(['closed', 'closed'])
    expect((await w.b.receive(channel, { after: 1 })).message).toBe(2)
    expect(await codeOf(w.b.receive(channel, { after: 2 }))).toBe('closed')
    const heard = await w.b.subscribe(channel, { after: 0 })
    await expect
      .poll(() => heard.events)
      .toMatchObject([{ seq: 1 }, { seq: 2 }, { event: 'end', state: 'closed' }])
  })

  test("a reader's poison forgets what was kept", async () => {
    const channel = await made(2, count(2))
    await w.a.poison(channel, { side: 'reader' })
    expect(await codeOf(w.b.receive(channel, { after: 0 }))).toBe('poisoned')
  })
}
