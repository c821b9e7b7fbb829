import { describe, expect, test } from 'vitest'
import { codeOf, count, type World } from '../world.js'

export function ending(w: World): void {
  describe.each([0, 2])('a channel of size %i', (size) => {
    test.each([
      ['close', 'closed'],
      ['poison', 'poisoned'],
    ])('after %s refuses senders, drains, and then refuses receivers', async (op, state) => {
      const channel = await w.channel({ size }, count(size))
      const [sender] = await w.parkSend(channel, 'parked')
      expect(await w.b[op](channel)).toEqual({ [state]: true })
      const sends = [sender, w.a.send(channel, 1), w.a.offer(channel, 1), w.a.request(channel, 1)]
      expect(await Promise.all(sends.map(codeOf))).toEqual(sends.map(() => state))
      expect(await w.a.state(channel)).toMatchObject({ state, buffered: size, pending: true })
      for (const n of count(size)) expect((await w.b.receive(channel)).message).toBe(n)
      expect([await codeOf(w.b.receive(channel)), await codeOf(w.b.poll(channel))]).toEqual([state, state])
    })

    test.each([
      ['close', 'closed'],
      ['poison', 'poisoned'],
      ['delete', 'closed'],
    ])('tells its parked receivers of a %s', async (op, code) => {
      const channel = await w.channel({ size })
      const receivers = [
        ...(await w.parkReceive(channel)),
        ...(await w.parkReceive(channel, { max: 2 }, w.a)),
      ]
      await w.a[op](channel)
      expect(await Promise.all(receivers.map(codeOf))).toEqual([code, code])
    })

    test('once deleted, leaves nothing to the next of its name', async () => {
      const channel = await w.channel({ size }, count(size))
      const [sender] = await w.parkSend(channel, 'parked')
      expect(await w.b.delete(channel)).toEqual({})
      expect([await codeOf(sender), await codeOf(w.a.state(channel))]).toEqual(['closed', 'not_found'])
      await w.b.call('create', { channel, options: { size: 9 } })
      expect(await w.a.send(channel, 'new')).toEqual({ sent: 1, seq: 1, dropped: 0 })
      expect(await w.b.drain(channel)).toEqual(['new'])
    })

    test('keeps a finished transfer a success', async () => {
      const channel = await w.channel({ size })
      const [receiver] = await w.parkReceive(channel)
      await w.a.send(channel, 'done')
      await w.a.poison(channel, { side: 'reader' })
      expect((await receiver).message).toBe('done')
    })
  })

  test('a second close says that it did nothing', async () => {
    const channel = await w.channel()
    expect([await w.a.close(channel), await w.b.close(channel)]).toEqual([
      { closed: true },
      { closed: false },
    ])
  })

  test("a reader's poison empties the buffer, and admits no parked sender", async () => {
    const channel = await w.channel({ size: 2 }, count(2))
    const [sender] = await w.parkSend(channel, 3)
    await w.b.poison(channel, { side: 'reader', strength: 4 })
    for (const call of [sender, w.b.receive(channel)])
      await expect(call).rejects.toMatchObject({ code: 'poisoned', strength: 4 })
    expect(await w.a.state(channel)).toMatchObject({ buffered: 0, sent: 2, discarded: 2, strength: 4 })
  })

  test('poison works only above the immunity', async () => {
    const channel = await w.channel({ size: 1, immunity: 3 }, [1])
    expect(await w.b.poison(channel, { strength: 3, side: 'reader' })).toEqual({ poisoned: false })
    expect(await w.a.state(channel)).toMatchObject({ state: 'open', buffered: 1 })
    expect(await w.b.poison(channel, { strength: 4 })).toEqual({ poisoned: true })
  })

  test('poison overrides a close, and a close does not override poison', async () => {
    const channel = await w.channel()
    await w.a.close(channel)
    await w.a.poison(channel)
    expect(await w.a.close(channel)).toEqual({ closed: false })
    await expect(w.b.receive(channel)).rejects.toMatchObject({ code: 'poisoned', strength: 1 })
  })

  test('a batch that is cut off by a close says how far it got', async () => {
    const channel = await w.channel({ size: 2 })
    const [batch] = await w.park(channel, 'waitingSenders', () => w.a.sendAll(channel, count(5)))
    await w.b.close(channel)
    await expect(batch).rejects.toMatchObject({ code: 'closed', sent: 2 })
    expect(await w.b.drain(channel)).toEqual([1, 2])
  })

  test('a stop tells every waiter that the server is unavailable', async () => {
    const own = await w.another()
    const [empty, full] = [await own.channel(), await own.channel()]
    const calls = [
      ...(await own.parkReceive(empty)),
      ...(await own.park(empty, 'waitingReceivers', () => own.b.select([{ receive: empty }]))),
      ...(await own.parkSend(full, 1)),
      ...(await own.park(full, 'waitingSenders', () => own.a.request(full, 2))),
    ]
    await own.stop()
    expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => 'unavailable'))
  })
}
