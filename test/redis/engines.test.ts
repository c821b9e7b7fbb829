import { describe, expect, test } from 'vitest'
import { doubling, endless, eventually } from '../jobs/support.js'
import { requiresRedis, syncedAlways } from '../support/redis.js'
import { hasty, spawnNode, startNode, startRedis } from './support.js'

const channels = { in: { size: 20 }, out: {} }
const definition = { input: 'in', output: 'out' }

async function expectAnswers(server, values) {
  for (const value of values) expect((await server.receive('out')).result).toEqual({ c: [[2 * value]] })
  await server.shows('in', { buffered: 0, leased: 0 })
  expect(await server.get('/channels/out')).toMatchObject({ sent: values.length, waitingSenders: 0 })
  expect(await server.ids()).toHaveLength(values.length)
}

/** An engine on `first`, which is writing the first of three answers. */
async function engineAtWork(lines = []) {
  const redis = await startRedis(lines)
  const first = await spawnNode(redis, { channels, redisOptions: hasty })
  expect((await first.ask('PUT /engines/solver', definition)).status).toBe(201)
  await first.shows('in', { waitingReceivers: 1 })
  const second = await startNode(redis, { channels, redisOptions: hasty, workers: 1 })
  for (const value of [1, 2, 3]) await second.send('in', doubling(value))
  await second.shows('out', { waitingSenders: 1 })
  return { redis, first, second }
}

describe.runIf(requiresRedis())('a standing engine among several servers', () => {
  test('is known to all, and runs on one at a time', async () => {
    const redis = await startRedis()
    const one = await startNode(redis, { channels, workers: 1 })
    expect((await one.ask('PUT /engines/solver', definition)).status).toBe(201)
    const other = await startNode(redis, { channels, workers: 1 })
    expect((await other.ask('PUT /engines/solver', definition)).status).toBe(200)
    expect((await other.ask('PUT /engines/solver', { ...definition, kind: 'cg' })).status).toBe(409)
    expect((await other.get('/engines')).engines).toMatchObject([{ name: 'solver' }])

    const values = [1, 2, 3, 4, 5, 6]
    for (const value of values) await other.send('in', doubling(value))
    await other.shows('out', { waitingSenders: 1 })
    expect(await other.get('/channels/in')).toMatchObject({ leased: 1, buffered: 5 })
    await expectAnswers(other, values)

    await other.ask('POST /channels/in/close')
    await one.shows('out', { state: 'closed' })
    await eventually(() => one.get('/engines')).toEqual({ engines: [] })
  })

  test('can be deleted through a server that does not run it', async () => {
    const redis = await startRedis()
    const one = await startNode(redis, { channels, workers: 1 })
    await one.ask('PUT /engines/solver', definition)
    await one.send('in', endless)
    await eventually(async () => (await one.get('/jobs')).jobs).toMatchObject([{ state: 'running' }])
    const other = await startNode(redis, { channels })
    expect((await other.ask('DELETE /engines/solver')).status).toBe(204)
    expect((await other.get('/jobs')).jobs).toMatchObject([{ state: 'cancelled' }])
    await other.shows('in', { buffered: 1, leased: 0, waitingReceivers: 0 })
    expect(await other.get('/channels/out')).toMatchObject({ sent: 0, waitingSenders: 0 })
  })

  test.each(['SIGTERM', 'SIGKILL'])('moves at a %s, and answers each request once', async (signal) => {
    const { first, second } = await engineAtWork()
    await first.kill(signal)
    await expectAnswers(second, [1, 2, 3])
  })

  test('moves away from a frozen server, which repeats nothing when it wakes', async () => {
    const { first, second } = await engineAtWork()
    first.child.kill('SIGSTOP')
    for (const value of [1, 2]) expect((await second.receive('out')).result).toEqual({ c: [[2 * value]] })
    first.child.kill('SIGCONT')
    await eventually(() => first.output.stdout).toContain('joins anew')
    expect((await second.receive('out')).result).toEqual({ c: [[6]] })
    await second.shows('in', { buffered: 0, leased: 0 })
    expect(await second.get('/channels/out')).toMatchObject({ sent: 3, waitingSenders: 0 })
  })

  test('goes on after a restart of Redis', async () => {
    const { redis, second } = await engineAtWork(syncedAlways)
    await redis.kill()
    expect((await second.ask('GET /channels/in')).status).toBe(503)
    await redis.launch()
    await second.healthIs(200)
    await expectAnswers(second, [1, 2, 3])
  })
})
