import { expect, test } from 'vitest'

/** Calls that throw at once in one process reject over a network. This makes both reject. */
const failure = (call) => expect((async () => call())()).rejects
const reaches = (channel, state) => expect.poll(() => channel.state()).toMatchObject(state)

/** The outcome of a call that is left waiting, as a value, so that it is never an unhandled rejection. */
const outcome = (promise) =>
  promise.then(
    (value) => ({ value }),
    (error) => error,
  )

/** What every channel does, local or remote. `create(options)` gives a new channel, or a promise of one. */
export function channelBehaviour(create) {
  const filled = async (options, messages) => {
    const channel = await create(options)
    for (const message of messages) await channel.send(message)
    return channel
  }
  const drain = async (channel) => {
    const messages = []
    for await (const message of channel) messages.push(message)
    return messages
  }

  test('a send on a rendezvous ends when a receiver takes it', async () => {
    const channel = await create({})
    let sent = false
    const sending = channel.send('a').then(() => (sent = true))
    await reaches(channel, { waitingSenders: 1 })
    expect([await channel.peek(), await channel.pending(), sent]).toEqual(['a', true, false])
    expect(await channel.receive()).toBe('a')
    await sending
    expect(await channel.pending()).toBe(false)
  })

  test('offer and poll never meet a partner on a rendezvous', async () => {
    const channel = await create({})
    const receiving = channel.receive()
    await reaches(channel, { waitingReceivers: 1 })
    expect(await channel.offer(1)).toBe(false)
    await channel.send(2)
    expect(await receiving).toBe(2)
    const sending = channel.send(3)
    await reaches(channel, { waitingSenders: 1 })
    expect(await channel.poll()).toBeUndefined()
    expect(await channel.receive()).toBe(3)
    await sending
  })

  test('offer and poll use the buffer', async () => {
    const channel = await create({ size: 1 })
    expect([await channel.poll(), await channel.peek()]).toEqual([undefined, undefined])
    expect([await channel.offer(1), await channel.offer(2)]).toEqual([true, false])
    expect([await channel.poll(), await channel.poll()]).toEqual([1, undefined])
  })

  test('falsy values are messages like any other', async () => {
    const messages = [null, false, 0, '', { deep: [1] }]
    const channel = await filled({ size: 5 }, messages)
    await channel.close()
    expect(await drain(channel)).toEqual(messages)
  })

  test.each([0, 1, 3])('waiting senders are served in order at size %i', async (size) => {
    const channel = await create({ size })
    const sending = Promise.all([1, 2, 3, 4, 5].map((n) => channel.send(n))).then(() => channel.close())
    await reaches(channel, { buffered: size, waitingSenders: 5 - size })
    expect(await drain(channel)).toEqual([1, 2, 3, 4, 5])
    await sending
  })

  test.each([
    ['dropping', [1, 2]],
    ['sliding', [3, 4]],
    ['overwriting', [1, 4]],
    ['infinite', [1, 2, 3, 4]],
  ])('a %s buffer never makes a sender wait', async (buffer, kept) => {
    const channel = await filled({ size: 2, buffer }, [1, 2, 3, 4])
    await channel.close()
    expect(await drain(channel)).toEqual(kept)
  })

  test('a send that times out is never delivered', async () => {
    const channel = await create({})
    await failure(() => channel.send(1, { timeout: 5 })).toMatchObject({ code: 'timeout' })
    await failure(() => channel.receive({ timeout: '5ms' })).toMatchObject({ code: 'timeout' })
    expect(await channel.receiveOrUndefined({ timeout: 5 })).toBeUndefined()
  })

  test('an aborted call rejects with the reason, and leaves nothing behind', async () => {
    const channel = await create({})
    const reason = new Error('enough')
    for (const [call, waiting] of [
      [(signal) => channel.send(1, { signal }), 'waitingSenders'],
      [(signal) => channel.receive({ signal }), 'waitingReceivers'],
    ]) {
      const controller = new AbortController()
      const result = outcome(call(controller.signal))
      await reaches(channel, { [waiting]: 1 })
      controller.abort(reason)
      expect(await result).toBe(reason)
      await reaches(channel, { [waiting]: 0, sent: 0 })
    }
  })

  test('a signal that is aborted already takes nothing', async () => {
    const channel = await filled({ size: 1 }, [1])
    await failure(() => channel.receive({ signal: AbortSignal.abort() })).toMatchObject({
      name: 'AbortError',
    })
    expect(await channel.poll()).toBe(1)
  })

  test('close refuses senders, and lets receivers empty the buffer', async () => {
    const channel = await filled({ size: 1 }, [1])
    const parked = outcome(channel.send(2))
    await reaches(channel, { waitingSenders: 1 })
    expect([await channel.close(), await channel.close()]).toEqual([true, false])
    expect(await parked).toMatchObject({ code: 'closed' })
    await failure(() => channel.offer(3)).toMatchObject({ code: 'closed' })
    expect(await channel.receive()).toBe(1)
    for (const method of ['receive', 'poll', 'peek']) {
      await failure(() => channel[method]()).toMatchObject({ code: 'closed' })
    }
    expect([await channel.receiveOrUndefined(), await channel.pending()]).toEqual([undefined, true])
  })

  test('leaving a for await loop takes no further message', async () => {
    const channel = await filled({ size: 3 }, [1, 2, 3])
    for await (const message of channel) if (message === 1) break
    expect(await channel.receive()).toBe(2)
  })

  test("writer's poison comes after the buffered messages", async () => {
    const channel = await filled({ size: 2 }, [1])
    await channel.checkPoison()
    expect(await channel.poison(3)).toBe(true)
    const poisoned = { code: 'poisoned', details: { strength: 3 } }
    await failure(() => channel.checkPoison()).toMatchObject(poisoned)
    await failure(() => channel.send(2)).toMatchObject(poisoned)
    expect(await channel.receive()).toBe(1)
    await failure(() => channel.receiveOrUndefined()).toMatchObject(poisoned)
    await failure(() => drain(channel)).toMatchObject(poisoned)
  })

  test("reader's poison empties the buffer, unless the channel is immune", async () => {
    const channel = await filled({ size: 2, immunity: 2 }, [1])
    expect(await channel.poison(2, 'reader')).toBe(false)
    expect(await channel.peek()).toBe(1)
    expect(await channel.reader.poison(3)).toBe(true)
    await failure(() => channel.receive()).toMatchObject({ code: 'poisoned' })
  })

  test('an extended read holds the sender until the callback ends', async () => {
    const channel = await create({})
    const events = []
    const sending = channel.send(20).then(() => events.push('sent'))
    const result = await channel.receiveWith(async (message) => {
      await reaches(channel, { leased: 1, waitingSenders: 1 })
      events.push('used')
      return message + 1
    })
    await sending
    expect([result, events]).toEqual([21, ['used', 'sent']])
  })

  test('an extended read that throws gives the message back', async () => {
    const channel = await filled({ size: 2 }, [1, 2])
    await failure(() => channel.receiveWith(() => Promise.reject(new Error('no')))).toThrow('no')
    expect([await channel.receive(), await channel.receive()]).toEqual([1, 2])
  })

  test('each end has only its own half', async () => {
    const { reader, writer } = await create({ size: 1 })
    expect([reader.send, reader.close, writer.receive, writer.poll]).toEqual(Array(4).fill(undefined))
    await writer.send(1)
    await writer.close()
    expect(await drain(reader)).toEqual([1])
  })

  test('an end for one refuses a second party', async () => {
    const channel = await create({ readers: 'one' })
    const first = channel.receive()
    await reaches(channel, { waitingReceivers: 1 })
    await failure(() => channel.receive()).toMatchObject({ code: 'conflict' })
    await channel.send(1)
    expect(await first).toBe(1)
  })

  test('bad options are refused by name', async () => {
    await failure(() => create({ szie: 1 })).toThrow(/size/)
    await failure(() => create({ buffer: 'sliding' })).toMatchObject({ code: 'invalid' })
    const channel = await create({ size: 1 })
    await failure(() => channel.send(1, { timeout: 'soon' })).toMatchObject({ code: 'invalid' })
    expect(await channel.poll()).toBeUndefined()
  })
}
