import { expect, test } from 'vitest'
import { Channel, DelayedWebSocket, Server } from '../../dist/routes/wilton/index.js'
import { startApp, statusOf } from './support.js'

const chat = {
  'views/chat.js': `
    export const WSOPEN = (req) => req.sendWebSocket(req.getWebSocketId())
    export const WSCLOSE = async (req) => (await Channel.lookup('out')).offer({ left: req.getWebSocketId() })
    export async function WSMESSAGE(req) {
      const { op } = req.json()
      if (op === 'close') req.closeWebSocket()
      else if (op === 'retain') await (await Channel.lookup('out')).send(req.retainWebSocket())
      else req.sendWebSocket({ echo: op, room: req.query('room') })
    }`,
}

async function startChat(files = {}, options = {}, settings = {}) {
  const app = await startApp({ ...chat, ...files }, options, settings)
  const out = new Channel('out', 9)
  await out.name()
  const join = async (query = '') => {
    const client = await app.connect(`/views/chat${query}`)
    return { ...client, id: await client.next(), say: (op) => client.socket.send(JSON.stringify({ op })) }
  }
  return { app, out, join }
}

test('a view hears a socket open, speak and close', async () => {
  const { app, out, join } = await startChat()
  const client = await join('?room=7')
  client.say('hi')
  expect(await client.next()).toBe('{"echo":"hi","room":"7"}')
  client.say('close')
  expect([await client.closed, await out.receive()]).toEqual([1000, { left: client.id }])
  expect(await statusOf(app.get('/views/chat'))).toBe(405)
})

test('a bad message is answered with an error, and later ones are still served', async () => {
  const client = await (await startChat()).join()
  client.socket.send('{')
  client.say('still')
  expect(JSON.parse(await client.next())).toMatchObject({ error: { code: 'invalid' } })
  expect(await client.next()).toContain('still')
})

test('a retained socket holds messages back until its handle is used', async () => {
  const { out, join } = await startChat({}, {}, { limits: { connectionBytes: 2 ** 17 } })
  const client = await join()
  const flood = Array.from({ length: 40 }, (_, index) => `${index} ${'x'.repeat(20_000)}`)
  for (const op of ['retain', ...flood, 'retain']) client.say(op)
  const first = new DelayedWebSocket(await out.receive())
  await first.send({ late: true })
  expect(await client.next()).toBe('{"late":true}')
  for (const op of flood) expect(JSON.parse(await client.next()).echo).toBe(op)
  await expect(first.close()).rejects.toMatchObject({ code: 'stale' })
  await new DelayedWebSocket(await out.receive()).close()
  expect(await client.closed).toBe(1000)
})

test('a retained socket whose client leaves is still reported closed', async () => {
  const { out, join } = await startChat()
  const client = await join()
  client.say('retain')
  const delayed = new DelayedWebSocket(await out.receive())
  client.socket.terminate()
  expect(await out.receive()).toEqual({ left: client.id })
  await expect(delayed.send('late')).resolves.toBeUndefined()
})

test('a broadcast reaches all sockets of a view, or those listed', async () => {
  const { join } = await startChat()
  const [one, other] = [await join(), await join()]
  const server = new Server({ handle: globalThis.server.handle })
  await server.broadcastWebSocket({ path: '/views/chat', message: 'you', idList: [other.id, 'gone'] })
  await server.broadcastWebSocket({ path: '/views/chat', message: { all: 1 } })
  expect([await one.next(), await other.next(), await other.next()]).toEqual([
    '{"all":1}',
    'you',
    '{"all":1}',
  ])
  await expect(server.broadcastWebSocket({ path: '/none', message: 1 })).rejects.toThrow('No view')
})

test('filters see every event, and a socket that they stop at its opening is closed', async () => {
  const guard = `export default (req, doFilter) =>
    req.query('key') && !req.data().includes('rude') ? doFilter(req) : req.sendWebSocket('refused')`
  const { join } = await startChat({ 'guard.js': guard }, { filters: ['guard'] })
  const [stranger, member] = [await join(), await join('?key=1')]
  expect([stranger.id, await stranger.closed]).toEqual(['refused', 1008])
  member.say('rude')
  expect(await member.next()).toBe('refused')
})

test('a stopping server closes sockets with 1001, and a view with no socket handler refuses them', async () => {
  const { app, join } = await startChat({ 'views/plain.js': 'export function GET() {}' })
  await expect(app.connect('/views/plain')).rejects.toThrow('400')
  const client = await join()
  await app.close()
  expect(await client.closed).toBe(1001)
})
