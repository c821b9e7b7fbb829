import { describe, expect, test } from 'vitest'
import { solution, system } from '../jobs/support.js'
import { scratchFolder } from '../support/folder.js'
import { freePort } from '../support/port.js'
import { requiresRedis, syncedAlways } from '../support/redis.js'
import { requiresCommand } from '../support/requires.js'
import { runCommand, spawnServer } from '../support/server.js'
import { certificate, patient, startNode, startRedis } from './support.js'

const refusalOf = (redis, settings = {}) =>
  startNode(redis, settings).then(
    () => 'It started.',
    ({ message }) => message,
  )
const withOptions = (options) => ({ redisOptions: { ...patient, ...options } })
const as = (credentials, { port }, path = '') => ({ url: `redis://${credentials}@127.0.0.1:${port}${path}` })
const durable = { size: 1, durable: true }

/** Uses every kind of connection that a server has. */
async function expectToWork(redis, settings = {}) {
  const server = await startNode(redis, { workers: 1, ...settings })
  expect((await server.run(system)).json.result.x).toEqual(solution)
  await server.healthIs(200)
  return server
}

test('without --redis neither ioredis nor bullmq is loaded', async () => {
  const asModule = (source) => `data:text/javascript,${encodeURIComponent(source)}`
  const hook = asModule(`export function resolve(name, context, next) {
    if (/^(ioredis|bullmq)/.test(name)) throw new Error('loaded ' + name)
    return next(name, context)
  }`)
  const preload = asModule(`import { register } from 'node:module'; register(${JSON.stringify(hook)})`)
  const env = { NODE_OPTIONS: `--import=${preload}` }
  const { url } = await spawnServer(['--data-dir', scratchFolder()], { env })
  expect((await fetch(`${url}/jobs?wait=60s`, { method: 'POST', body: JSON.stringify(system) })).status).toBe(
    200,
  )
  const { exited } = runCommand(['serve', '--redis', `redis://127.0.0.1:${await freePort()}`], { env })
  expect((await exited).stderr).toContain('loaded ioredis')
})

test.each([
  ['127.0.0.1:1', {}, 'must look like redis://'],
  ['http://:secret@127.0.0.1:1', {}, 'must look like redis://'],
  ['redis://:secret#1@127.0.0.1:1', {}, 'Percent-encode'],
  ['redis://:secret%@127.0.0.1:1', {}, 'stray %'],
  ['redis://127.0.0.1:1/zero', {}, 'must look like redis://'],
  ['redis://127.0.0.1:1', { caFile: 'ca.pem' }, 'rediss://'],
  ['rediss://127.0.0.1:1', { caFile: 'missing.pem' }, 'Cannot read redisOptions.caFile'],
  ['redis://main', { sentinels: ['redis://127.0.0.1:1'] }, 'must be host:port'],
])('the address %s with %j is refused, and no password is shown', async (url, options, words) => {
  const refusal = await refusalOf({ url }, withOptions(options))
  expect(refusal).toContain(words)
  expect(refusal).not.toContain('secret')
})

describe.runIf(requiresRedis())('a server that starts on Redis', () => {
  test('exits with the cause if Redis is not there', async () => {
    const port = await freePort()
    const { code, stderr } = await runCommand(['serve', '--redis', `redis://:secret@127.0.0.1:${port}`])
      .exited
    expect(code).toBe(1)
    expect(stderr).toContain(`Cannot use Redis at 127.0.0.1:${port}: connect ECONNREFUSED`)
    expect(stderr).not.toContain('secret')
  })

  test('needs the right password, and never logs it', async () => {
    const redis = await startRedis(['requirepass se/cr@et'])
    expect(await refusalOf(redis)).toContain('Check the user and password')
    expect(await refusalOf(as(':guess', redis))).toMatch(/WRONGPASS.*Check the user and password/)
    const address = as(':se%2Fcr%40et', redis)
    await expectToWork(address)
    const { output } = await spawnServer([], { env: { SLUICE_REDIS: address.url } })
    expect(output.stdout).toContain(`Redis at 127.0.0.1:${redis.port}`)
    expect(output.stdout + output.stderr).not.toMatch(/cr(@|%40)et/)
  })

  test('works as a user who is confined to its prefix', async () => {
    const rights = '~sluice:* &sluice:* +@all -@dangerous +info +config|get'
    const redis = await startRedis([...syncedAlways, `user sluice on >secret ${rights}`])
    const server = await expectToWork(as('sluice:secret', redis))
    await server.create('work', durable)
    expect(await redis.ask('acl', 'log')).toEqual([])
    expect(await refusalOf(as('sluice:secret', redis), withOptions({ prefix: 'other:' }))).toContain('NOPERM')
  })

  test.runIf(requiresCommand('openssl', ['version']))(
    'speaks TLS, and checks both certificates',
    async () => {
      const [theirs, ours, port] = [certificate(), certificate(), await freePort()]
      await startRedis([
        `tls-port ${port}`,
        `tls-cert-file ${theirs.certFile}`,
        `tls-key-file ${theirs.keyFile}`,
        `tls-ca-cert-file ${ours.certFile}`,
      ])
      const redis = { url: `rediss://127.0.0.1:${port}` }
      expect(await refusalOf(redis, withOptions(ours))).toContain('self-signed certificate')
      expect(await refusalOf(redis, withOptions({ caFile: theirs.certFile }))).toContain('Cannot use Redis')
      expect(await refusalOf({ url: `redis://127.0.0.1:${port}` })).toContain('Cannot use Redis')
      await expectToWork(redis, withOptions({ ...ours, caFile: theirs.certFile }))
    },
  )

  test('shares nothing with another prefix or database', async () => {
    const redis = await startRedis()
    const red = await expectToWork(redis, withOptions({ prefix: 'red:' }))
    await red.create('work')
    expect((await redis.ask('keys', '*')).filter((key) => !key.startsWith('red:'))).toEqual([])
    for (const other of [
      await startNode(redis, withOptions({ prefix: 'blue:' })),
      await startNode({ url: `${redis.url}/3` }, withOptions({ prefix: 'red:' })),
    ]) {
      expect(await other.get('/channels')).toEqual({ channels: [] })
      expect(await other.ids()).toEqual([])
    }
    expect(await refusalOf({ url: `${redis.url}/99` })).toContain('DB index is out of range')
  })

  test('refuses a format that it does not know, and changes nothing', async () => {
    const redis = await startRedis()
    await redis.ask('set', 'sluice:format', '99')
    expect(await refusalOf(redis, { workers: 1 })).toContain('are in format "99"')
    expect(await redis.ask('keys', '*')).toEqual(['sluice:format'])
  })

  test.each([
    ['may evict keys', async () => ['maxmemory-policy allkeys-lru'], 'Set it to noeviction'],
    ['is a replica', async () => [`replicaof 127.0.0.1 ${(await startRedis()).port}`], 'URL of its master'],
    [
      'is in a cluster',
      async () => ['cluster-enabled yes', `cluster-port ${await freePort()}`],
      'Redis Cluster',
    ],
  ])('refuses a Redis that %s', async (_, lines, words) => {
    expect(await refusalOf(await startRedis(await lines()))).toContain(words)
  })

  test.each([
    [[], 'has appendonly no'],
    [['appendonly yes'], 'has appendfsync everysec'],
    [[...syncedAlways, 'no-appendfsync-on-rewrite yes'], 'has no-appendfsync-on-rewrite yes'],
    [[...syncedAlways, 'rename-command CONFIG ""'], 'does not show its settings'],
  ])('allows no durable channel with %j, unless the operator vouches', async (lines, words) => {
    const redis = await startRedis(lines)
    const answer = await (await startNode(redis)).ask('PUT /channels/work', durable)
    expect(answer).toMatchObject({ status: 400, error: { message: expect.stringContaining(words) } })
    expect(await refusalOf(redis, { channels: { work: durable } })).toContain(words)
    expect(await refusalOf(redis, { autoCreate: { 'work.*': durable } })).toContain(words)
    await (await startNode(redis, withOptions({ durable: true }))).create('work', durable)
  })
})
