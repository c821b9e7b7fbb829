import { describe, expect, test } from 'vitest'
import { ample, brief, codeOf, count, type World } from '../world.js'

export function requests(w: World): void {
  describe.each([0, 2])('on a channel of size %i', (size) => {
    test('a request is held until anyone replies, once', async () => {
      const channel = await w.channel({ size })
      const asked = w.a.request(channel, { n: 2 })
      const got = await w.b.receive(channel)
      expect(got).toEqual({ channel, seq: 1, message: { n: 2 }, replyTo: expect.stringMatching(/^.{20,}$/) })
      expect(asked.settled).toBe(false)
      await w.b.reply(got, { square: 4 })
      expect(await asked).toEqual({ status: 200, message: { square: 4 } })
      expect(await codeOf(w.a.reply(got, 'again'))).toBe('stale')
    })

    test('a request that is not taken is removed at its timeout or when its caller leaves', async () => {
      const channel = await w.channel({ size })
      expect(await codeOf(w.a.request(channel, 'late', { timeout: brief }))).toBe('timeout')
      const asked = w.a.request(channel, 'withdrawn')
      await w.until(channel, { pending: true })
      expect(Object.keys(await w.b.peek(channel))).not.toContain('replyTo')
      await asked.cancel()
      await w.until(channel, { pending: false, buffered: 0, waitingSenders: 0 })
    })

    test('a request that is taken but not answered ends in no_reply, and a late reply is stale', async () => {
      const channel = await w.channel({ size })
      const [receiver] = await w.parkReceive(channel)
      expect(await codeOf(w.a.request(channel, 1, { timeout: ample }))).toBe('no_reply')
      expect(await codeOf(w.b.reply(await receiver, 'late'))).toBe('stale')
    })

    test('a request keeps its replyTo when it is delivered again, and a reply acks it', async () => {
      const channel = await w.channel({ size })
      const asked = w.a.request(channel, 1)
      const first = await w.b.take(channel)
      await w.b.settle('nack', first)
      const second = await w.a.take(channel)
      expect(second).toMatchObject({ replyTo: first.replyTo, attempt: 2 })
      await w.b.reply(first, 'done')
      expect((await asked).message).toBe('done')
      expect(await w.a.state(channel)).toMatchObject({ leased: 0, buffered: 0, received: 1 })
      expect(await w.a.settle('ack', second)).toBe(false)
    })

    test('a request can be answered after its ack, and after a close', async () => {
      const channel = await w.channel({ size })
      const asked = w.a.request(channel, 1)
      const got = await w.b.take(channel)
      await w.b.settle('ack', got)
      await w.b.close(channel)
      await w.b.reply(got, 'done')
      expect((await asked).message).toBe('done')
    })

    test('a request that is not taken hears of a delete', async () => {
      const channel = await w.channel({ size })
      const asked = w.a.request(channel, 1)
      await w.until(channel, { pending: true })
      await w.b.delete(channel)
      expect(await codeOf(asked)).toBe('closed')
    })
  })

  test('a reply sets the status, from 200 to 599', async () => {
    const channel = await w.channel()
    const asked = w.a.request(channel, 1)
    const got = await w.b.receive(channel)
    for (const status of [199, 600]) expect(await codeOf(w.b.reply(got, 'no', { status }))).toBe('invalid')
    await w.b.reply(got, 'No such user', { status: 404, encoding: 'text' })
    expect(await asked).toEqual({ status: 404, message: 'No such user', encoding: 'text' })
  })

  test('replies find their own requests in any order', async () => {
    const channel = await w.channel({ size: 8 })
    const asked = count(8).map((n) => w.a.request(channel, n))
    await w.until(channel, { buffered: 8 })
    for (const got of (await w.b.receive(channel, { max: 8 })).messages.reverse())
      await w.b.reply(got, -got.message)
    expect(await Promise.all(asked)).toEqual(count(8).map((n) => ({ status: 200, message: -n })))
  })

  test('a request that a lossy buffer drops is told at once', async () => {
    const channel = await w.channel({ size: 1, buffer: 'dropping' }, ['earlier'])
    expect(await codeOf(w.a.request(channel, 1, { timeout: 0 }))).toBe('full')
  })

  test('a handle that was never given out is stale', async () => {
    expect(await codeOf(w.b.reply({ replyTo: 'unknown' }, 1))).toBe('stale')
  })
}
