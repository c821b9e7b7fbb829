import { describe, expect, test } from 'vitest'
import {
  counting,
  diverging,
  doubling,
  endless,
  eventsOf,
  eventually,
  solution,
  system,
} from '../jobs/support.js'
import { requiresRedis } from '../support/redis.js'
import { spawnNode, startNode, startRedis } from './support.js'

/** A server for channels alone, and one that nobody calls but that computes. */
async function frontAndBack(settings = {}) {
  const redis = await startRedis()
  const front = await startNode(redis, settings)
  return { redis, front, back: await startNode(redis, { workers: 1, ...settings }) }
}

describe.runIf(requiresRedis())('jobs over several servers', () => {
  test('a job waits for a server with workers, and every server has its status and result', async () => {
    const redis = await startRedis()
    const [front, other] = [await startNode(redis), await startNode(redis)]
    const id = await front.submit(system)
    expect(await other.get(`/jobs/${id}?wait=300ms`)).toMatchObject({ id, state: 'queued' })
    expect((await other.ask(`GET /jobs/${id}/result`)).status).toBe(409)

    const back = await startNode(redis, { workers: 1 })
    for (const server of [front, other, back]) {
      expect(await server.end(id)).toMatchObject({ state: 'done', converged: true })
      expect(await server.get(`/jobs/${id}/result`)).toMatchObject({ x: solution })
      expect((await server.ask(`GET /jobs/${id}/result?format=mtx`)).text).toContain('%%MatrixMarket')
      expect(await server.ids()).toEqual([id])
    }
    expect(await front.run(diverging)).toMatchObject({ status: 422, json: { failure: { code: 'diverged' } } })
    expect((await front.get('/jobs?state=done')).jobs).toMatchObject([{ id }])
  })

  test('progress and a cancellation cross servers, and the queue moves on', async () => {
    const { front, back } = await frontAndBack()
    const id = await front.start()
    const [withdrawn, next] = [await front.submit(doubling(1)), await front.submit(doubling(4))]
    const events = eventsOf(await fetch(`${front.url}/jobs/${id}/events`))
    await eventually(async () => (await front.get(`/jobs/${id}`)).iteration).toBeGreaterThan(0)

    expect((await back.ask(`POST /jobs/${withdrawn}/cancel`)).json.state).toBe('cancelled')
    expect((await front.ask(`POST /jobs/${id}/cancel`)).json.state).toBe('cancelled')
    expect((await events).slice(-3)).toMatchObject([
      { state: 'running' },
      { state: 'cancelled' },
      { event: 'end' },
    ])
    expect((await front.end(next)).state).toBe('done')
    expect(await back.get(`/jobs/${withdrawn}`)).toMatchObject({ state: 'cancelled', iteration: 0 })
    expect((await front.ask(`POST /jobs/${next}/cancel`)).json.state).toBe('done')
  })

  test('jobs start in order, on whichever server has workers free', async () => {
    const { redis, front } = await frontAndBack()
    await startNode(redis, { workers: 1 })
    const [first, second] = [await front.start(), await front.start()]
    await front.create('out')
    const waiting = []
    for (const value of [1, 2, 3]) waiting.push(await front.submit({ ...doubling(value), output: 'out' }))
    expect((await front.get('/jobs?state=queued')).jobs).toHaveLength(3)

    await front.ask(`DELETE /jobs/${first}`)
    for (const job of waiting) expect(await front.receive('out')).toMatchObject({ job, final: true })
    expect((await front.get(`/jobs/${second}`)).state).toBe('running')
  })

  test('a job that needs more workers than are free is not overtaken', async () => {
    const redis = await startRedis()
    const server = await startNode(redis, { workers: 2 })
    const running = await server.start()
    const [wide, narrow] = [
      await server.submit({ ...counting(2), nodes: 2 }),
      await server.submit(counting(2)),
    ]
    expect((await server.get(`/jobs/${narrow}?wait=600ms`)).state).toBe('queued')
    await server.ask(`POST /jobs/${running}/cancel`)
    const ends = [await server.end(wide), await server.end(narrow)]
    expect(ends).toMatchObject([{ state: 'done', nodes: 2 }, { state: 'done' }])
    expect(ends[0].startedAt).toBeLessThanOrEqual(ends[1].startedAt)
  })

  test('an input and a result of many chunks arrive whole', async () => {
    const { front } = await frontAndBack()
    const column = Array.from({ length: 1_200_000 }, (_, row) => row % 997)
    const files = [
      ['a', new Blob([column.join('\n')]), 'a.csv'],
      ['b', new Blob(['2']), 'b.csv'],
    ]
    const body = new FormData()
    for (const field of [['kind', 'multiply'], ...files]) body.append(...field)
    const { id } = await (await fetch(`${front.url}/jobs`, { method: 'POST', body })).json()
    expect((await front.end(id)).state).toBe('done')
    const { text } = await front.ask(`GET /jobs/${id}/result?format=csv`)
    expect(text.trim().split(/\s+/).map(Number).join() === column.map((value) => 2 * value).join()).toBe(true)
  })

  test('a deleted or expired job leaves nothing in Redis', async () => {
    const { redis, front } = await frontAndBack({ retention: { bytes: 1 } })
    const tracesOf = async (id) => (await redis.ask('keys', `*${id}*`)).length
    const running = await front.start()
    const queued = await front.submit(endless)
    for (const id of [queued, running]) expect((await front.ask(`DELETE /jobs/${id}`)).status).toBe(204)
    const [expired, latest] = [(await front.run(system)).json.id, (await front.run(system)).json.id]
    await eventually(front.ids).toEqual([latest])
    for (const id of [queued, running, expired]) {
      await eventually(() => tracesOf(id)).toBe(0)
      expect((await front.ask(`GET /channels/jobs.${id}`)).status).toBe(404)
    }
  })

  test('the limit on waiting jobs is for all servers together', async () => {
    const redis = await startRedis()
    const limits = { queuedJobs: 1 }
    await (await startNode(redis, { limits })).submit(system)
    expect((await (await startNode(redis, { limits })).ask('POST /jobs', system)).error.code).toBe('limit')
  })

  test('a job fails with the cause on a server that lacks its kind', async () => {
    const redis = await startRedis()
    await startNode(redis, { workers: 1, kinds: [] })
    const { failure } = (await (await startNode(redis)).run(counting(1))).json
    expect(failure).toMatchObject({ code: 'crashed', message: expect.stringContaining('unruly') })
  })

  test('a server that stops hands its job over at once', async () => {
    const redis = await startRedis()
    const [front, leaving] = [await startNode(redis), await spawnNode(redis, { workers: 1 })]
    await front.create('out', {})
    const id = await front.submit({ ...doubling(4), output: 'out' })
    await front.shows('out', { waitingSenders: 1 })
    expect((await leaving.kill('SIGTERM')).code).toBe(0)
    expect((await front.get(`/jobs/${id}`)).state).toBe('queued')

    await startNode(redis, { workers: 1 })
    expect(await front.receive('out')).toMatchObject({ job: id, result: { c: [[8]] } })
    expect((await front.end(id)).state).toBe('done')
  })
})
