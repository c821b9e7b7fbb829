import { describe, expect, test } from 'vitest'
import { brief, codeOf, count, type World } from '../world.js'

export function queues(w: World): void {
  describe.each([0, 1, 5])('blocking, of size %i', (size) => {
    const full = () => w.channel({ size }, count(size))

    test('gives each message once and in order', async () => {
      const channel = await w.channel({ size })
      const sending = (async () => {
        for (const n of count(12))
          expect(await w.a.send(channel, { n })).toEqual({ sent: 1, seq: n, dropped: 0 })
      })()
      for (const n of count(12))
        expect(await w.b.receive(channel)).toEqual({ channel, seq: n, message: { n } })
      await sending
      expect(await w.a.state(channel)).toMatchObject({ sent: 12, received: 12, buffered: 0, pending: false })
    })

    test('parks senders when full, and admits them in turn', async () => {
      const channel = await full()
      const [first] = await w.parkSend(channel, 'first')
      const [second] = await w.parkSend(channel, 'second', {}, w.b)
      expect(await w.b.state(channel)).toMatchObject({ buffered: size, pending: true, sent: size })
      const got = [(await w.b.receive(channel)).message]
      expect((await first).seq).toBe(size + 1)
      expect(second.settled).toBe(false)
      while (got.length < size + 2) got.push((await w.b.receive(channel)).message)
      expect(got).toEqual([...count(size), 'first', 'second'])
      expect((await second).seq).toBe(size + 2)
    })

    test('serves parked receivers in turn', async () => {
      const channel = await w.channel({ size })
      const receivers = []
      for (const side of [w.b, w.a, w.b]) receivers.push(...(await w.parkReceive(channel, {}, side)))
      for (const n of count(3)) await w.a.send(channel, n)
      expect(await Promise.all(receivers)).toMatchObject(count(3).map((message) => ({ message })))
    })

    test('never delivers a send that timed out or was cancelled', async () => {
      const channel = await full()
      expect(await codeOf(w.a.send(channel, 'late', { timeout: brief }))).toBe('timeout')
      const [sender] = await w.parkSend(channel, 'withdrawn')
      await sender.cancel()
      expect(await codeOf(sender)).toBe('cancelled')
      await w.until(channel, { waitingSenders: 0, sent: size })
      expect(await w.b.drain(channel)).toEqual(count(size))
      expect(await w.b.receive(channel, { timeout: brief })).toEqual({ empty: true })
    })

    test('gives nothing to a receive that timed out or was cancelled', async () => {
      const channel = await w.channel({ size })
      expect(await w.b.receive(channel, { timeout: brief })).toEqual({ empty: true })
      const [gone] = await w.parkReceive(channel)
      const [staying] = await w.parkReceive(channel)
      await gone.cancel()
      await w.until(channel, { waitingReceivers: 1 })
      await w.a.send(channel, 'only')
      expect([await codeOf(gone), (await staying).message]).toEqual(['cancelled', 'only'])
    })

    test('refuses an offer when full', async () => {
      const channel = await w.channel({ size })
      for (const n of count(size))
        expect(await w.a.offer(channel, n)).toEqual({ sent: 1, seq: n, dropped: 0 })
      expect(await codeOf(w.a.offer(channel, 'more'))).toBe('full')
      expect(await w.b.drain(channel)).toEqual(count(size))
      expect(await w.b.poll(channel)).toEqual({ empty: true })
    })

    test('shows the next message to peek, and releases nobody', async () => {
      expect(await w.b.peek(await w.channel({ size }))).toEqual({ empty: true })
      const channel = await full()
      const [sender] = await w.parkSend(channel, 1)
      expect(await w.b.peek(channel)).toEqual({ channel, message: 1, seq: size > 0 ? 1 : undefined })
      expect(await w.b.state(channel)).toMatchObject({ waitingSenders: 1, buffered: size, received: 0 })
      await sender.cancel()
    })

    test('passes a batch that is larger than the buffer, in order', async () => {
      const channel = await w.channel({ size })
      const batch = w.a.sendAll(channel, count(20))
      const got = []
      while (got.length < 20) {
        const { messages } = await w.b.receive(channel, { max: 3 })
        expect(messages.length).toBeLessThanOrEqual(3)
        got.push(...messages)
      }
      expect(got).toEqual(count(20).map((n) => ({ channel, seq: n, message: n })))
      expect(await batch).toEqual({ sent: 20, seq: 20, dropped: 0 })
    })

    test('says how much of a batch got in before its time ran out', async () => {
      const channel = await w.channel({ size })
      await expect(w.a.sendAll(channel, count(9), { timeout: brief })).rejects.toMatchObject({
        code: 'timeout',
        sent: size,
      })
      expect(await w.b.drain(channel)).toEqual(count(size))
      expect(await w.b.state(channel)).toMatchObject({ sent: size, pending: false })
    })

    test('loses and repeats nothing among many senders and receivers', async () => {
      const channel = await w.channel({ size })
      const sideOf = (n) => (n % 2 ? w.a : w.b)
      const calls = count(24).map((n) => [sideOf(n).send(channel, n), sideOf(n >> 1).receive(channel)])
      const answers = await Promise.all(calls.map((pair) => Promise.all(pair)))
      const seqOf = new Map(answers.map(([, { message, seq }]) => [message, seq]))
      expect(count(24).map((n) => seqOf.get(n))).toEqual(answers.map(([{ seq }]) => seq))
      expect(new Set(seqOf.values())).toEqual(new Set(count(24)))
    })
  })

  test('offer and poll meet nobody on a rendezvous', async () => {
    const channel = await w.channel()
    const [receiver] = await w.parkReceive(channel)
    expect(await codeOf(w.a.offer(channel, 1))).toBe('full')
    await w.a.send(channel, 2)
    expect((await receiver).message).toBe(2)
    await w.parkSend(channel, 3)
    expect(await w.b.poll(channel)).toEqual({ empty: true })
    expect((await w.b.receive(channel)).message).toBe(3)
  })

  test.each([
    ['dropping', 1, [1]],
    ['dropping', 3, [1, 2, 3]],
    ['sliding', 1, [5]],
    ['sliding', 3, [3, 4, 5]],
    ['overwriting', 1, [5]],
    ['overwriting', 3, [1, 2, 5]],
    ['infinite', 0, count(5)],
    ['infinite', 2, count(5)],
  ])('a %s buffer of size %i never parks, and of five keeps %j', async (buffer, size, kept) => {
    const [single, batched] = [await w.channel({ buffer, size }), await w.channel({ buffer, size })]
    for (const n of count(5)) {
      const answer = await w.a[n % 2 ? 'offer' : 'send'](single, n)
      expect(answer).toEqual({ sent: 1, seq: n, dropped: n > kept.length ? 1 : 0 })
    }
    const dropped = 5 - kept.length
    expect(await w.a.sendAll(batched, count(5))).toEqual({ sent: 5, seq: 5, dropped })
    for (const channel of [single, batched]) {
      expect(await w.b.state(channel)).toMatchObject({ sent: 5, dropped, buffered: kept.length })
      expect(await w.b.poll(channel, { max: 9 })).toEqual({
        messages: kept.map((n) => ({ channel, seq: n, message: n })),
      })
    }
  })

  test('a lossy buffer drops nothing that a parked receiver can take', async () => {
    const channel = await w.channel({ buffer: 'sliding', size: 1 })
    const [receiver] = await w.parkReceive(channel)
    expect(await w.a.sendAll(channel, [1, 2])).toEqual({ sent: 2, seq: 2, dropped: 0 })
    expect([(await receiver).message, await w.b.drain(channel)]).toEqual([1, [2]])
  })

  test('a huge size reserves nothing', async () => {
    expect(await w.b.drain(await w.channel({ size: 2 ** 40 }, [1]))).toEqual([1])
  })

  test('a receive with max answers as soon as there is one', async () => {
    const channel = await w.channel({ size: 9 })
    const [receiver] = await w.parkReceive(channel, { max: 5 })
    await w.a.send(channel, 'one')
    expect(await receiver).toEqual({ messages: [{ channel, seq: 1, message: 'one' }] })
    expect(await w.b.receive(channel, { max: 5, timeout: brief })).toEqual({ empty: true })
  })

  test('an offered batch takes the room that there is, and an empty batch sends nothing', async () => {
    const channel = await w.channel({ size: 2 })
    await expect(w.a.call('offer', { channel, messages: count(3) })).rejects.toMatchObject({
      code: 'full',
      sent: 2,
    })
    expect(await w.a.sendAll(channel, [])).toEqual({ sent: 0, seq: 2, dropped: 0 })
    expect(await w.b.drain(channel)).toEqual([1, 2])
  })

  test('an end that is for one refuses a second party, and takes the next when it is free', async () => {
    const channel = await w.channel({ readers: 'one', writers: 'one' })
    const [receiver] = await w.parkReceive(channel)
    const readers = [w.a.receive(channel), w.a.select([{ receive: channel }]), w.a.subscribe(channel)]
    expect(await Promise.all(readers.map(codeOf))).toEqual(['conflict', 'conflict', 'conflict'])
    await Promise.all([w.a.send(channel, 1), receiver])
    await w.parkSend(channel, 2)
    const writers = [
      w.b.send(channel, 3),
      w.b.select([{ send: channel, message: 3 }]),
      w.b.request(channel, 3),
    ]
    expect(await Promise.all(writers.map(codeOf))).toEqual(['conflict', 'conflict', 'conflict'])
    expect((await w.a.receive(channel)).message).toBe(2)
  })
}
