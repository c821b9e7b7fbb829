import { describe, expect, test } from 'vitest'
import { checkExposure } from '../../src/access/exposure.js'
import { loadConfig } from '../../src/config/load.js'
import { call, dial } from '../support/http.js'
import { runCommand, spawnServer, startServer } from '../support/server.js'
import { job } from './table.js'

const shop = { name: 'shop', token: 'shop', write: ['orders.*'], read: ['stock', 'caf\u00e9.*'], jobs: true }

test('a pattern covers just the names that it matches, however they are spelt', async () => {
  const channels = Object.fromEntries(
    ['orders.eu', 'orders', 'ordersXeu', 'caf\u00e9.1'].map((name) => [name, { size: 1 }]),
  )
  const { url } = await startServer({ channels, tokens: [shop] })
  const statusOf = async (path) => (await call(url, `POST /channels/${path}`, { token: 'shop' })).status
  expect(await statusOf('orders%2Eeu/send')).toBe(200)
  expect(await statusOf('cafe%CC%81.1/poll')).toBe(204)
  for (const name of ['orders', 'ordersXeu', 'Orders.eu', 'missing', 'tmp.1'])
    expect(await statusOf(`${name}/send`), name).toBe(403)
})

test('lists show only what the token has a right on, and jobs only to their owner', async () => {
  const channels = { 'orders.eu': { size: 1 }, payroll: { size: 1 }, stock: { size: 1 } }
  const auditor = { name: 'auditor', token: 'auditor', read: ['*'], jobs: true }
  const { url } = await startServer({ channels, token: 'root', tokens: [shop, auditor], workers: 1 })
  const get = async (list, token) =>
    (await call(url, `GET /${list}`, { token })).json[list].map((item) => item.name ?? item.id)
  for (const name of ['payroll', 'stock']) {
    await call(url, `PUT /names/${name}`, { token: 'root', body: { location: { channel: name } } })
    await call(url, `PUT /channels/${name}.in`, { token: 'root', body: { size: 1 } })
    await call(url, `PUT /engines/${name}`, { token: 'root', body: { input: `${name}.in`, output: name } })
  }
  const { id } = (await call(url, 'POST /jobs?wait=1m', { token: 'shop', body: job })).json

  expect(await get('channels', 'shop')).toEqual([`jobs.${id}`, 'orders.eu', 'stock'])
  expect(await get('channels', 'auditor')).not.toContain(`jobs.${id}`)
  expect([await get('names', 'shop'), await get('engines', 'shop')]).toEqual([['stock'], ['stock']])
  expect([await get('jobs', 'shop'), await get('jobs', 'auditor'), await get('jobs', 'root')]).toEqual([
    [id],
    [],
    [id],
  ])
  const socket = await dial(url, '/ws', { token: 'shop' })
  expect(await socket.ask({ op: 'list', after: 'k', limit: 1 })).toMatchObject({
    channels: [{ name: 'orders.eu' }],
    next: 'orders.eu',
  })
})

test('a token in the URL counts on sockets and streams alone', async () => {
  const { url } = await startServer({ token: 'a+b/c=', channels: { work: {} } })
  const query = `?access_token=${encodeURIComponent('a+b/c=')}`
  expect((await call(url, `GET /channels/work/events${query}`)).status).toBe(200)
  expect((await dial(url, `/channels/work/ws${query}&direction=send`)).status).toBe(101)
  expect((await call(url, `GET /channels${query}`)).status).toBe(401)
  expect((await call(url, 'GET /channels', { headers: { authorization: 'bearer a+b/c=' } })).status).toBe(200)
})

test('the log has request ids and refusals, but no token, receipt or message', async () => {
  const { url, output } = await spawnServer(['--memory', '--token', 'SECRET-token', '--log-level', 'trace'])
  const token = 'SECRET-token'
  await call(url, 'PUT /channels/work', { token, body: { size: 2 } })
  await call(url, 'POST /channels/work/send', { token, body: 'SECRET-message' })
  await call(url, 'POST /receipts/SECRET-receipt/ack', { token })
  for (const given of [token, 'SECRET-wrong']) {
    for (const path of ['/ws', '/channels/work/ws', '/channels/work/events', '/nothing', '/%zz']) {
      await dial(url, `${path}?access_token=${given}`)
      await call(url, `GET ${path}?access_token=${given}`)
    }
  }
  const named = await call(url, 'GET /channels', { token, headers: { 'x-request-id': 'from-proxy' } })
  const odd = await call(url, 'GET /channels', { token, headers: { 'x-request-id': '"<b>' } })
  expect(named.headers['x-request-id']).toBe('from-proxy')
  await expect.poll(() => output.stdout).toContain(`"requestId":"${odd.headers['x-request-id']}"`)
  expect(output.stdout).toContain('"requestId":"from-proxy"')
  expect(output.stdout).toContain('Refused a request')
  expect(output.stdout + output.stderr).not.toContain('SECRET')
})

describe('sluice token', () => {
  test('makes a new token each time, with an entry that grants its rights and does not hold it', async () => {
    const plain = await runCommand(['token']).exited
    const named = await runCommand(['token', 'shop', '--manage', 'a.*,b', '--manage', 'c']).exited
    const token = named.stdout.trim()
    expect(plain.stdout).toMatch(/^sluice_[0-9a-f]{48}\n$/)
    expect(plain.stdout + named.stderr).not.toContain(token)
    const { url } = await startServer({ tokens: [JSON.parse(named.stderr.split('\n')[1])] })
    const created = ['a.1', 'b', 'c', 'd'].map(
      async (name) => (await call(url, `PUT /channels/${name}`, { token })).status,
    )
    expect(await Promise.all(created)).toEqual([201, 201, 201, 403])
  })

  test('refuses rights without a name, since the token would have none of them', async () => {
    expect(await runCommand(['token', '--read', 'a']).exited).toMatchObject({ code: 1, stdout: '' })
  })
})

test.each([
  [{ tokens: [{ name: 'a' }] }, 'either "token" or "sha256"'],
  [{ tokens: [{ name: 'admin', token: 'SECRET' }] }, 'name is taken'],
  [{ tokens: [shop, { ...shop, token: 'SECRET' }] }, 'name is taken'],
  [{ token: 'SECRET', tokens: [{ name: 'a', token: 'SECRET' }] }, 'same secret as "admin"'],
  [{ tokens: [{ name: 'a', token: 'SECRET', read: ['a, b'] }] }, 'No name matches'],
  [{ tokens: [{ name: 'a', token: 'SECRET', wirte: ['a'] }] }, '"write"'],
  [{ token: 'SECRET with spaces' }, 'without spaces'],
  [{ token: '' }, 'without spaces'],
  [{ allowedOrigins: ['app.example'] }, 'is not an origin'],
  [{ trustedProxies: ['proxy'] }, 'trustedProxies'],
  [{ tls: { cert: 'cert.pem' } }, 'both tls.cert and tls.key'],
  [{ tls: { cert: 'missing.pem', key: 'missing.pem' } }, 'Cannot use tls.cert missing.pem'],
])('the server does not start with %j', async (settings, cause) => {
  const { message } = await startServer(settings).catch((error) => error)
  expect(message).toContain(cause)
  expect(message).not.toContain('SECRET')
})

describe('listening', () => {
  const check = (settings) => () => checkExposure(loadConfig({ settings }))

  test.each(['0.0.0.0', '::', '192.0.2.1', '127.example'])(
    'on %s takes a token or the flag',
    async (host) => {
      expect(check({ host })).toThrow('--allow-anonymous')
      for (const mend of [{ token: 'root' }, { tokens: [shop] }, { allowAnonymous: true }]) {
        expect(check({ host, ...mend })).not.toThrow()
      }
    },
  )

  test.each(['127.0.0.1', '127.1.2.3', '::1', '::ffff:127.0.0.1', 'localhost'])(
    'on %s takes neither',
    (host) => {
      expect(check({ host })).not.toThrow()
    },
  )

  test('is refused before the server opens anything', async () => {
    await expect(startServer({ host: '0.0.0.0' })).rejects.toThrow('with no token')
  })
})
