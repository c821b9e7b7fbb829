import { expect, test } from 'vitest'
import { brief, codeOf, count, type World } from '../world.js'

export function keys(w: World): void {
  const key = 'order-1'

  test.each([{ size: 4 }, { size: 4, type: 'broadcast' }])(
    'a repeat gets the first answer and adds nothing, on %j',
    async (options) => {
      const channel = await w.channel(options)
      const first = await w.a.send(channel, 'x', { key })
      await w.a.send(channel, 'x', { key: 'other' })
      expect([await w.b.send(channel, 'x', { key }), await w.b.offer(channel, 'x', { key })]).toEqual([
        first,
        first,
      ])
      expect((await w.b.state(channel)).sent).toBe(2)
    },
  )

  test('a repeat is answered after the message is consumed, and after a close', async () => {
    const channel = await w.channel()
    const [first] = await Promise.all([w.a.send(channel, 'x', { key }), w.b.receive(channel)])
    expect(await w.b.send(channel, 'x', { key })).toEqual(first)
    await w.a.close(channel)
    expect(await w.b.send(channel, 'x', { key })).toEqual(first)
  })

  test('repeats that race add one message', async () => {
    const channel = await w.channel({ size: 9 })
    const answers = await Promise.all([w.a, w.b, w.a, w.b].map((side) => side.send(channel, 'x', { key })))
    expect(answers).toEqual(answers.map(() => ({ sent: 1, seq: 1, dropped: 0 })))
    expect(await w.b.drain(channel)).toEqual(['x'])
  })

  test('the same key with another body is a conflict', async () => {
    const channel = await w.channel({ size: 1 })
    await w.a.send(channel, 1, { key })
    const [parked] = await w.parkSend(channel, 2, { key: 'parked' })
    const others = [
      w.b.send(channel, 2, { key }),
      w.b.send(channel, '1', { key, encoding: 'text' }),
      w.b.send(channel, 3, { key: 'parked' }),
    ]
    expect(await Promise.all(others.map(codeOf))).toEqual(others.map(() => 'conflict'))
    await parked.cancel()
  })

  test('a key belongs to one channel, and ends with it', async () => {
    const [one, two] = [await w.channel({ size: 1 }), await w.channel({ size: 1 })]
    await w.a.send(one, 1, { key })
    await w.a.send(two, 2, { key })
    await w.a.delete(one)
    await w.a.call('create', { channel: one, options: { size: 1 } })
    await w.b.send(one, 3, { key })
    expect([await w.b.drain(one), await w.b.drain(two)]).toEqual([[3], [2]])
  })

  test('a send that was refused does not use up its key', async () => {
    const channel = await w.channel({ size: 1 }, ['earlier'])
    expect(await codeOf(w.a.send(channel, 'x', { key, timeout: brief }))).toBe('timeout')
    expect(await codeOf(w.a.offer(channel, 'y', { key }))).toBe('full')
    await w.b.receive(channel)
    await w.b.send(channel, 'z', { key })
    expect(await w.b.drain(channel)).toEqual(['z'])
  })

  test('a repeated batch resumes after the messages accepted', async () => {
    const channel = await w.channel({ size: 3 })
    await expect(w.a.sendAll(channel, count(5), { key, timeout: brief })).rejects.toMatchObject({ sent: 3 })
    expect(await w.b.drain(channel)).toEqual([1, 2, 3])
    for (const side of [w.b, w.a])
      expect(await side.sendAll(channel, count(5), { key })).toEqual({ sent: 5, seq: 5, dropped: 0 })
    expect(await w.b.drain(channel)).toEqual([4, 5])
  })

  test('a shared send is withdrawn only by the last of its callers', async () => {
    const channel = await w.channel()
    const [first] = await w.parkSend(channel, 'x', { key })
    const second = w.b.send(channel, 'x', { key })
    // It cannot be told "timeout", which would promise that the message is not delivered.
    expect(await codeOf(w.b.send(channel, 'x', { key, timeout: brief }))).toBe('conflict')
    expect((await w.a.state(channel)).waitingSenders).toBe(1)
    await first.cancel()
    expect((await w.b.receive(channel)).message).toBe('x')
    expect(await second).toEqual({ sent: 1, seq: 1, dropped: 0 })
    expect(await w.a.state(channel)).toMatchObject({ sent: 1, waitingSenders: 0 })
  })

  test('a parked send is gone when its last caller leaves', async () => {
    const channel = await w.channel()
    const [only] = await w.parkSend(channel, 'x', { key })
    await only.cancel()
    await w.until(channel, { waitingSenders: 0, pending: false, sent: 0 })
  })

  test('a repeat of a leased rendezvous waits for the ack', async () => {
    const channel = await w.channel()
    const [first] = await w.parkSend(channel, 'x', { key })
    const got = await w.b.take(channel)
    await first.cancel()
    expect(await codeOf(w.a.send(channel, 'x', { key, timeout: brief }))).toBe('no_reply')
    const repeat = w.a.send(channel, 'x', { key })
    await w.b.settle('ack', got)
    expect(await repeat).toEqual({ sent: 1, seq: 1, dropped: 0 })
  })

  test('only the newest keys of a channel are remembered', async () => {
    const channel = await w.channel({ buffer: 'infinite' })
    for (const n of count(9)) await w.a.send(channel, n, { key: `${n}` })
    expect((await w.b.send(channel, 2, { key: '2' })).seq).toBe(2)
    expect((await w.b.send(channel, 1, { key: '1' })).seq).toBe(10)
  })

  test('a key is forgotten after its lifetime', async () => {
    const own = await w.another({ idempotency: { lifetime: brief } })
    const channel = await own.channel({ buffer: 'infinite' })
    await own.a.send(channel, 'x', { key })
    await expect.poll(async () => (await own.b.send(channel, 'x', { key })).seq).toBe(2)
  })
}
