import { describe, expect, test } from 'vitest'
import { brief, codeOf, count, type World } from '../world.js'

export function connections(w: World): void {
  test('operations start in the order sent, and a parked one holds up nothing', async () => {
    const [idle, channel] = [await w.channel(), w.name()]
    const parked = w.a.receive(idle)
    w.a.call('create', { channel, options: { size: 50, durable: w.backend.durable } })
    const sends = count(50).map((n) => w.a.send(channel, n))
    w.a.close(channel)
    expect(await w.a.drain(channel)).toEqual(count(50))
    expect((await Promise.all(sends)).map(({ seq }) => seq)).toEqual(count(50))
    expect(parked.settled).toBe(false)
  })

  test('a cancel that races with a message loses nothing', async () => {
    const channel = await w.channel({ size: 20 })
    const got = []
    for (const n of count(20)) {
      const receiver = w.b.receive(channel)
      await Promise.all([w.a.send(channel, n), receiver.cancel()])
      expect(receiver.settled).toBe(true)
      await receiver.then(
        ({ message }) => got.push(message),
        ({ code }) => expect(code).toBe('cancelled'),
      )
    }
    expect([...got, ...(await w.a.drain(channel))]).toEqual(count(20))
  })

  test('a subscription holds at most prefetch messages, and gets one more for each that it settles', async () => {
    const channel = await w.channel({ size: 9 }, count(5))
    const heard = await w.b.subscribe(channel, { ack: '1h', prefetch: 2 })
    await expect.poll(() => heard.messages).toEqual([1, 2])
    expect(await w.a.state(channel)).toMatchObject({ leased: 2, buffered: 3 })
    await w.a.settle('ack', heard.events[0])
    await expect.poll(() => heard.messages).toEqual([1, 2, 3])
    await w.b.settle('nack', heard.events[1])
    await expect.poll(() => heard.messages).toEqual([1, 2, 3, 2])
    await w.b.settle('extend', heard.events[2], { ack: brief })
    await expect.poll(() => heard.messages).toEqual([1, 2, 3, 2, 3])
    await heard.cancel()
    expect(await w.b.settle('ack', heard.events[4])).toBe(true)
    expect(await w.a.state(channel)).toMatchObject({ leased: 1, buffered: 2, received: 2 })
  })

  test('prefetch is 64 unless given, and needs ack', async () => {
    const channel = await w.channel({ size: 70 }, count(70))
    expect(await codeOf(w.b.subscribe(channel, { prefetch: 1 }))).toBe('invalid')
    await w.b.subscribe(channel, { ack: '1h' })
    await w.until(channel, { leased: 64, buffered: 6 })
  })

  test('a subscription with leases ends only after its last ack', async () => {
    const channel = await w.channel({ size: 1 }, [1])
    const heard = await w.b.subscribe(channel, { ack: '1h', prefetch: 1 })
    await w.a.close(channel)
    await expect.poll(() => heard.events).toMatchObject([{ seq: 1 }])
    await w.b.settle('ack', heard.events[0])
    await expect.poll(() => heard.events).toMatchObject([{ seq: 1 }, { event: 'end' }])
  })

  describe.each([
    ['closes', true],
    ['breaks', false],
  ])('when a connection %s', (_, clean) => {
    test('its waiters and subscriptions are withdrawn', async () => {
      const [empty, full, client] = [await w.channel(), await w.channel(), await w.connect()]
      await w.parkReceive(empty, {}, client)
      await client.subscribe(empty)
      await w.parkSend(full, 1, {}, client)
      await client.disconnect(clean)
      await w.until(empty, { waitingReceivers: 0, subscribers: 0 })
      await w.until(full, { waitingSenders: 0, pending: false })
    })

    test('its leased messages return in order', async () => {
      const [channel, client] = [await w.channel({ size: 4 }, count(4)), await w.connect()]
      await client.take(channel)
      await client.select([{ receive: channel }], { ack: '1h' })
      const heard = await client.subscribe(channel, { ack: '1h' })
      await expect.poll(() => heard.messages).toEqual([3, 4])
      const [next] = await w.parkReceive(channel, { ack: '1h', max: 9 }, w.a)
      await client.disconnect(clean)
      expect((await next).messages).toMatchObject(count(4).map((seq) => ({ seq, attempt: 2 })))
    })

    test(`the delivery ${clean ? 'does not count' : 'counts'} toward maxAttempts`, async () => {
      const [deadLetter, client] = [await w.channel({ size: 1 }), await w.connect()]
      const channel = await w.channel({ size: 1, maxAttempts: 1, deadLetter }, ['job'])
      await client.take(channel)
      await client.disconnect(clean)
      expect((await w.a.select([{ receive: channel }, { receive: deadLetter }])).channel).toBe(
        clean ? channel : deadLetter,
      )
    })

    test('its locks and registrations are let go, but not its leased names', async () => {
      const [name, reserved, client] = [w.name(), w.name(), await w.connect()]
      const location = { channel: 'work' }
      const held = await client.call('acquire', { name, ttl: '1h' })
      client.call('acquire', { name, ttl: '1h' })
      await client.call('register', { name, location })
      const { key } = await client.call('lease', { name: reserved })
      await client.disconnect(clean)
      expect((await w.a.call('acquire', { name })).fence).toBeGreaterThan(held.fence)
      await expect.poll(() => codeOf(w.a.call('resolve', { name, timeout: brief }))).toBe('timeout')
      expect(await codeOf(w.a.call('register', { name: reserved, location }))).toBe('conflict')
      await w.a.call('register', { name: reserved, location, key })
    })

    test('a name that another has taken over with its key stays', async () => {
      const [name, client] = [w.name(), await w.connect()]
      await client.call('acquire', { name, ttl: '1h' })
      const { key } = await client.call('register', { name, location: { channel: 'old' } })
      await w.a.call('register', { name, key, location: { channel: 'new' } })
      await client.disconnect(clean)
      await w.a.call('acquire', { name })
      expect((await w.a.call('resolve', { name })).location.channel).toBe('new')
    })
  })
}
