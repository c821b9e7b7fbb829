import { once } from 'node:events'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { connect, SluiceError } from '../../src/client/index.js'
import { into, parallelMap, toNodeReadable, toNodeWritable } from '../../src/index.js'
import { channelBehaviour } from '../library/channel-behaviour.js'
import { closedPort, collect, connected, outcome, range, reaches, setUp } from './support.js'

describe('as a local channel does', () => {
  channelBehaviour(async (options) => (await setUp()).client.create('work', options))
})

test('text, bytes and JSON come back as they were sent, and reach HTTP as their kind', async () => {
  const { client, url } = await setUp()
  const work = await client.create('work', 10)
  const bytes = new Uint8Array(range(256))
  const messages = ['12', '\ufeffé😀\n', '\ud800', bytes, new Uint8Array(), { a: ['"message":'] }]
  await work.sendAll(messages)
  for (const message of messages) expect(await work.receive()).toEqual(message)

  await work.sendAll(['12', 12, bytes.subarray(65, 67)])
  for (const expected of ['text/plain 12', 'application/json 12', 'application/octet-stream AB']) {
    const response = await fetch(`${url}/channels/work/receive`, { method: 'POST' })
    expect(`${response.headers.get('content-type').split(';')[0]} ${await response.text()}`).toBe(expected)
  }
})

test.each([undefined, Number.NaN, 1n, () => {}])('%s is refused, and spoils no other send', async (bad) => {
  const work = await (await setUp()).client.create('work', 2)
  const [error] = await Promise.all([outcome(work.send(bad)), work.send(1)])
  expect(error).toBeInstanceOf(SluiceError)
  expect([error.code, (await work.state()).sent]).toEqual(['invalid', 1])
})

test('a JSON codec gets the exact text of each message', async () => {
  const json = { parse: (text) => ({ text }), stringify: ({ text }) => text }
  const { client, url } = await setUp({}, { json })
  const work = await client.create('work', 10)
  const texts = ['9007199254740993', '{"message": "\\"},", "n": [1.10, {}]}', '"\\u00e9"']
  await work.sendAll([...texts.map((text) => ({ text })), 'plain "message":'])
  await fetch(`${url}/channels/work/send`, { method: 'POST', body: new Blob([' [1e400]\n']) })
  await expect(work.send({ text: '{' })).rejects.toMatchObject({ code: 'invalid' })
  await work.close()
  const expected = [...texts.map((text) => ({ text })), 'plain "message":', { text: ' [1e400]\n' }]
  expect(await collect(work)).toEqual(expected)
})

test('an abort that comes too late gives the message', async () => {
  const work = await (await setUp()).client.create('work', 1)
  await work.send('kept')
  const controller = new AbortController()
  const receiving = work.receive({ signal: controller.signal })
  controller.abort()
  expect(await receiving).toBe('kept')
})

test('a message that arrives as a loop is left goes back', async () => {
  const work = await (await setUp()).client.create('work', 1)
  const loop = work.values()
  const next = loop.next()
  await reaches(work, { waitingReceivers: 1 })
  await Promise.all([work.send('kept'), loop.return()])
  expect([(await next).done, await work.receive()]).toEqual([true, 'kept'])
})

test('sendAll stops at the first failure, and counts what got in', async () => {
  const work = await (await setUp()).client.create('work', 3)
  const error = await outcome(work.sendAll(['a', 1, 2, 3, 'b'], { timeout: 20 }))
  expect(error).toMatchObject({ code: 'timeout', details: { sent: 3 } })
  await work.close()
  expect(await collect(work)).toEqual(['a', 1, 2])
})

test('sendAll that is aborted between batches still counts what got in', async () => {
  const work = await (await setUp()).client.create('work', 1)
  const stop = new AbortController()
  const sending = outcome(work.sendAll(['text', { kind: 'json' }], { signal: stop.signal }))
  await reaches(work, { waitingSenders: 1 })
  stop.abort()
  expect(await sending).toMatchObject({ code: 'cancelled', details: { sent: 1 } })
})

test('a select receives, sends, and tells of an ended channel', async () => {
  const { client, url } = await setUp()
  const [a, b] = [await client.create('a', 1), await client.create('b', 1)]
  expect(await client.select([{ receive: a }], { wait: false })).toBeUndefined()
  const cases = [{ receive: a.reader }, { send: a, message: 1, when: () => false }, { send: 'b', message: 2 }]
  expect(await client.select(cases)).toEqual({ index: 2 })
  const leased = await client.select([{ receive: a }, { receive: b }], { ack: '1m' })
  expect([leased.index, leased.message, await leased.delivery.ack()]).toEqual([1, 2, true])
  await expect(client.select([{ receive: undefined, when: false }])).rejects.toThrow('at least one case')
  await a.poison(2)
  expect(await client.select(cases.slice(0, 1))).toEqual({ index: 0, state: 'poisoned', strength: 2 })
  await expect((await connected(url)).select([{ receive: a }])).rejects.toThrow(/not of this client/)
})

test('a responder answers requests, several at once, and reports what its handler throws', async () => {
  const work = await (await setUp()).client.create('work')
  const errors = []
  let release = (_) => {}
  const released = new Promise((resolve) => (release = resolve))
  const handler = (n) => {
    if (n === 0) throw new Error('Not zero.')
    return n === 1 ? released : release('late') || n * 2
  }
  const responding = work.respond(handler, { concurrency: 2, onError: (error) => errors.push(error.message) })
  expect(await Promise.all([work.request(1), work.request(2)])).toEqual([
    { status: 200, message: 'late' },
    { status: 200, message: 4 },
  ])
  expect(await work.request(0)).toMatchObject({ status: 500, message: { error: { message: 'Not zero.' } } })
  await work.close()
  await responding
  expect(errors).toEqual(['Not zero.'])
})

test('a responder that is stopped finishes the request in hand', async () => {
  const work = await (await setUp()).client.create('work')
  const controller = new AbortController()
  const handler = async () => {
    controller.abort()
    return (await work.state()).leased
  }
  const [reply] = await Promise.all([work.request(1), work.respond(handler, { signal: controller.signal })])
  expect([reply.message, (await work.state()).subscribers]).toEqual([1, 0])
})

test('list goes through all pages', async () => {
  const { client } = await setUp()
  await Promise.all([...range(1100).map((n) => client.create(`a.${n}`)), client.create('b')])
  expect(await collect(client.list({ prefix: 'a.' }))).toHaveLength(1100)
})

test('a mistake is refused before it can send something else, or spoil the calls beside it', async () => {
  const { client, url } = await setUp()
  const work = await client.create('work', 10)
  const mistakes = [
    ...[new Map([[1, 2]]), new Blob(['a']), Promise.resolve(1)].map((message) => () => work.send(message)),
    () => work.sendAll('abc'),
    () => work.respond({ concurrency: 2 }),
    () => work.respond(String, { concurrency: 0 }),
    () => client.channel().send(1),
    () => client.list('work'),
    () => connect({ url }),
  ]
  for (const mistake of mistakes)
    await expect(async () => mistake()).rejects.toMatchObject({ code: 'invalid' })
  expect(await work.send({})).toMatchObject({ seq: 1 })
})

test("another program's socket is not taken for a server", async () => {
  const other = new WebSocketServer({ host: '127.0.0.1', port: 0 })
  other.on('connection', (socket) => socket.send('{"type":"hot"}'))
  onTestFinished(() => other.close())
  await once(other, 'listening')
  await expect(connect(`http://127.0.0.1:${other.address().port}`)).rejects.toThrow('another program')
})

test("the library's helpers read from a remote channel, and refuse to write to one", async () => {
  const { client } = await setUp()
  const work = await client.create('work', 10)
  await expect(into([9], work)).rejects.toMatchObject({ code: 'invalid' })
  expect(() => toNodeWritable(work)).toThrow('Channel of this process')
  await Promise.all([work.sendAll([1, 2]), work.close()])
  expect(await collect(parallelMap(toNodeReadable(work), 2, (number) => number * 2))).toEqual([2, 4])
})

test('mistakes are named', async () => {
  const { client } = await setUp()
  await expect(client.channel('nowhere').send(1)).rejects.toMatchObject({ code: 'not_found' })
  await expect(client.channel('a').receive({ timout: 1 })).rejects.toThrow(/"timout".*timeout/)
  await expect(connect('localhost:8080')).rejects.toThrow(/not a server's address/)
  await expect(connect(await closedPort())).rejects.toThrow(/^No server answers at http:\S+ Start one/)
})

test('closing a client withdraws what waits, and completes what can end', async () => {
  const { client, url } = await setUp()
  const [work, idle] = [await client.create('work', 1), await client.create('idle')]
  const loops = [collect(idle), collect(await idle.subscribe())]
  await reaches(idle, { waitingReceivers: 1 })
  const calls = [work.send(1), work.send(2), idle.receive()].map(outcome)
  await client.close()
  expect(await Promise.all(calls)).toMatchObject([{ sent: 1 }, { code: 'cancelled' }, { code: 'cancelled' }])
  expect([await Promise.all(loops), client.status]).toEqual([[[], []], 'closed'])
  await expect(work.send(3)).rejects.toMatchObject({ code: 'cancelled' })
  await reaches((await connected(url)).channel('work'), { sent: 1, waitingSenders: 0 })
})
