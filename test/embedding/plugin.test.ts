import websocket from '@fastify/websocket'
import Fastify from 'fastify'
import { pino } from 'pino'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { createServer, sluice } from '../../dist/routes/server.js'
import { jsonOf, openSocket, statusOf, textOf } from '../wilton/support.js'

/** An app with its own parsers, hooks, error handler, 404 and log, and Sluice between two of its routes. */
async function startHost({ prefix = '/sluice', settings = {}, sockets = async (_app) => {} }) {
  const logged = []
  const app = Fastify({ loggerInstance: pino({}, { write: (line) => logged.push(line) }) })
  onTestFinished(() => app.close())
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('application/json', { parseAs: 'string' }, (_request, body, done) =>
    done(null, `parsed ${body}`),
  )
  app.addHook('onRequest', async (request, reply) => {
    reply.header('x-host', 'seen')
    if (request.headers['x-banned']) return reply.code(451).send()
  })
  app.setErrorHandler((_error, _request, reply) => reply.code(418).send('host error'))
  app.setNotFoundHandler((_request, reply) => reply.code(404).send('host 404'))
  app.post('/before', async (request) => request.body)
  await sockets(app)
  await app.register(sluice, { prefix, memory: true, channels: { work: { size: 2 } }, ...settings })
  app.post('/after', async (request) => request.body)
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  const post = (path, body?, headers = {}) =>
    fetch(url + path, {
      method: 'POST',
      body,
      headers: { ...(body && { 'content-type': 'application/json' }), ...headers },
    })
  const connect = (path) => openSocket(url.replace('http', 'ws') + path)
  return { app, url, logged, post, connect }
}

describe.each(['/sluice', '/a/b/', ''])('under the prefix %j', (prefix) => {
  const at = prefix.replace(/\/$/, '')

  test('messages stay opaque, and the host keeps its parser, error handler and 404', async () => {
    const { url, post } = await startHost({ prefix })
    await post(`${at}/channels/work/send`, '9007199254740993')
    expect(await textOf(post(`${at}/channels/work/receive`))).toBe('9007199254740993')
    expect(await jsonOf(post(`${at}/channels/none/poll`))).toMatchObject({ error: { code: 'not_found' } })
    for (const path of ['/before', '/after']) {
      expect(await textOf(post(path, '1'))).toBe('parsed 1')
      expect(await textOf(post(path, '1', { 'content-type': 'text/plain' }))).toBe('host error')
    }
    expect(await textOf(fetch(`${url}/nothing`))).toBe('host 404')
  })

  test("the host's hooks cover Sluice, and Sluice's tokens do not cover the host", async () => {
    const { url, post, logged } = await startHost({ prefix, settings: { token: 'secret' } })
    const refused = await post(`${at}/channels/work/poll`)
    expect([refused.status, refused.headers.get('x-host')]).toEqual([401, 'seen'])
    expect(await statusOf(post(`${at}/channels/work/poll`, undefined, { 'x-banned': '1' }))).toBe(451)
    expect([await statusOf(post('/after', '1')), await statusOf(fetch(`${url}${at}/health`))]).toEqual([
      200, 200,
    ])
    await fetch(`${url}${at}/channels/none/events?access_token=secret`)
    expect(logged.join()).not.toContain('secret')
  })
})

describe.each([
  [
    '@fastify/websocket',
    async (app) => {
      await app.register(websocket, { options: { maxPayload: 10 } })
      app.get('/own', { websocket: true }, (socket) => socket.send('host'))
    },
  ],
  [
    'its own upgrade listener',
    async (app) => {
      const own = new WebSocketServer({ noServer: true })
      app.server.on('upgrade', (request, socket, head) => {
        if (request.url === '/own') own.handleUpgrade(request, socket, head, (client) => client.send('host'))
      })
    },
  ],
])('in a host with %s', (_name, sockets) => {
  test('both have their sockets', async () => {
    const { connect } = await startHost({ sockets })
    const [own, ours] = [await connect('/own'), await connect('/sluice/ws')]
    ours.socket.send('{"id":1,"op":"send","channel":"work","message":1}')
    expect([await own.next(), JSON.parse(await ours.next())]).toMatchObject(['host', { ok: true }])
    expect(await (await connect('/sluice/channels/work/ws?direction=receive')).next()).toBe('1')
    own.socket.terminate()
  })

  test('closing the host answers those who wait', async () => {
    const { app, url, post, connect } = await startHost({ sockets })
    const parked = post('/sluice/channels/work/receive')
    const client = await connect('/sluice/ws')
    client.socket.send('{"id":1,"op":"receive","channel":"work"}')
    await expect
      .poll(() => jsonOf(fetch(`${url}/sluice/channels/work`)))
      .toMatchObject({ waitingReceivers: 2 })
    await app.close()
    expect([await statusOf(parked), await client.closed]).toEqual([503, 1001])
    expect(JSON.parse(await client.next())).toMatchObject({ error: { code: 'unavailable' } })
  })
})

test("a job's upload and address work under a prefix", async () => {
  const { url } = await startHost({ settings: { workers: 1 } })
  const body = new FormData()
  for (const [name, value] of Object.entries({ kind: 'multiply', a: '[[2]]', b: '[[3]]' }))
    body.set(name, value)
  const location = (await fetch(`${url}/sluice/jobs`, { method: 'POST', body })).headers.get('location')
  await expect.poll(() => jsonOf(fetch(`${url}${location}/result`))).toMatchObject({ c: [[6]] })
})

test('two plugins in one host keep their channels apart', async () => {
  const { post } = await startHost({
    sockets: (app) => app.register(sluice, { prefix: '/other', memory: true }),
  })
  expect([
    await statusOf(post('/sluice/channels/work/poll')),
    await statusOf(post('/other/channels/work/poll')),
  ]).toEqual([204, 404])
})

test.each([
  [{ port: 1 }, 'no effect in a plugin'],
  [{ tokn: 'a' }, 'Did you mean "token"'],
])('the settings %j are refused', async (settings, words) => {
  await expect(startHost({ settings })).rejects.toThrow(words)
})

test('createServer listens, takes further routes, and closes', async () => {
  const server = await createServer({ port: 0, memory: true, logLevel: 'silent' })
  server.fastify.post('/mine', async (request) => request.body.a)
  const url = await server.listen()
  const mine = fetch(`${url}/mine`, {
    method: 'POST',
    body: '{"a":"b"}',
    headers: { 'content-type': 'application/json' },
  })
  expect([await statusOf(fetch(`${url}/health`)), await textOf(mine)]).toEqual([200, 'b'])
  await server.close()
  await expect(fetch(`${url}/health`)).rejects.toThrow()
})

test('createServer refuses to open itself to the network with no token', async () => {
  await expect(createServer({ host: '0.0.0.0', memory: true })).rejects.toThrow('no token')
})
