import { once } from 'node:events'
import { describe, expect, test } from 'vitest'
import { count } from '../conformance/world.js'
import { eventually } from '../jobs/support.js'
import { dial } from '../support/http.js'
import { requiresRedis } from '../support/redis.js'
import { spawnNode, startNode, startRedis } from './support.js'

const texts = count(60).map((number) => 'é🌊'.repeat(number % 7 === 0 ? 900 : number - 1))

/** All in one frame, so that they reach Redis in one call. Gives the answers in the order of the sends. */
async function sendTogether(server, channel, fields = {}) {
  const { socket, frames } = await dial(server.url)
  const encoded = (text, id) =>
    id % 3 ? { message: text } : { message: Buffer.from(text).toString('base64'), encoding: 'base64' }
  socket.send(
    JSON.stringify(texts.map((text, id) => ({ id, op: 'send', channel, ...encoded(text, id), ...fields }))),
  )
  await eventually(() => frames.length).toBe(texts.length)
  return frames.map((frame) => JSON.parse(frame)).sort((one, other) => one.id - other.id)
}

const textOf = ({ message, encoding }) => (encoding ? Buffer.from(message, 'base64').toString() : message)

describe.runIf(requiresRedis())('sends that travel together', () => {
  test('reach subscribers as they would one by one', async () => {
    const redis = await startRedis()
    const [one, other] = [await startNode(redis), await startNode(redis)]
    const kinds = [{}, { size: 5 }, { size: 100 }, { size: 5, buffer: 'dropping' }, { type: 'broadcast' }]
    for (const [index, options] of kinds.entries()) {
      for (const subscribers of options.type ? [1] : [1, 2]) {
        const channel = `c${index}-${subscribers}`
        await one.create(channel, options)
        const socket = await other.socket()
        const heard = await Promise.all(count(subscribers).map(() => socket.subscribe(channel)))
        await socket.state(channel)
        const answers = await sendTogether(one, channel)
        expect(answers).toMatchObject(count(60).map((seq) => ({ ok: true, sent: 1, seq, dropped: 0 })))
        await eventually(() => heard.map(({ events }) => events.length)).toEqual(
          heard.map(() => 60 / subscribers),
        )
        const envelopes = heard.flatMap(({ envelopes }) => envelopes)
        if (subscribers > 1) envelopes.sort((first, second) => first.seq - second.seq)
        expect(envelopes.map(textOf)).toEqual(texts)
        expect(envelopes.map(({ seq }) => seq)).toEqual(count(60))
        expect(await socket.state(channel)).toMatchObject({ sent: 60, received: 60 })
      }
    }
  })

  test('each get their own answer when only some fit', async () => {
    const server = await startNode(await startRedis())
    await server.create('small', { size: 25 })
    const outcomes = (await sendTogether(server, 'small', { timeout: 20 })).map(
      ({ seq, error }) => seq ?? error.code,
    )
    expect(outcomes).toEqual(count(60).map((seq) => (seq <= 25 ? seq : 'timeout')))
    expect(await server.drain('small')).toHaveLength(25)
    await server.create('lossy', { size: 25, buffer: 'sliding' })
    const drops = (await sendTogether(server, 'lossy')).map(({ dropped }) => dropped)
    expect(drops).toEqual(count(60).map((seq) => (seq <= 25 ? 0 : 1)))
  })
})

describe.runIf(requiresRedis())('on a plain socket', () => {
  /** Redis hears of the frames only when all are on their way. */
  async function stream(redis, server, query, frames) {
    const { socket, closed } = await dial(server.url, `/channels/work/ws?direction=send${query}`)
    redis.child.kill('SIGSTOP')
    for (const frame of frames) socket.send(frame)
    socket.ping()
    await once(socket, 'pong')
    redis.child.kill('SIGCONT')
    return { closed }
  }

  test('no frame gets in after one that was refused', async () => {
    const redis = await startRedis()
    const server = await startNode(redis, { channels: { work: { size: 9 } }, limits: { bufferedBytes: 600 } })
    const { closed } = await stream(redis, server, '', ['1', 'x'.repeat(120), '3'])
    expect((await closed).code).toBe(4429)
    expect(await server.drain('work')).toEqual([1])
  })

  test('no frame that waits gets in after one has timed out', async () => {
    const redis = await startRedis()
    const settings = { channels: { work: {} } }
    const [near, far] = [await startNode(redis, settings), await spawnNode(redis, settings)]
    const { socket } = await dial(far.url, '/channels/work/ws?direction=send&timeout=3s')
    socket.send('1')
    await near.shows('work', { waitingSenders: 1 })
    expect((await near.ask('GET /names/nobody?timeout=1s')).status).toBe(409)
    socket.send('2')
    await near.shows('work', { waitingSenders: 2 })
    far.child.kill('SIGSTOP')
    await eventually(async () => (await near.get('/channels/work')).waitingSenders).toBeLessThan(2)
    expect((await near.ask('POST /channels/work/receive?timeout=20')).status).toBe(204)
  })
})
