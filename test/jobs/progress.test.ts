import { describe, expect, test } from 'vitest'
import { dial } from '../support/http.js'
import { spawnServer } from '../support/server.js'
import {
  clientOf,
  counting,
  diverging,
  endless,
  eventsOf,
  eventually,
  jobServer,
  solution,
  system,
} from './support.js'

describe('progress', () => {
  test('streams at most 20 statuses a second, then the final one, then the end', async () => {
    const { url, ask, start, get } = await jobServer()
    const id = await start()
    const stream = await fetch(`${url}/jobs/${id}/events`)
    await eventually(async () => (await get(`/channels/jobs.${id}`)).sent).toBeGreaterThan(12)
    const final = (await ask(`POST /jobs/${id}/cancel`)).json
    const { sent } = await get(`/channels/jobs.${id}`)
    expect(sent - 2).toBeLessThanOrEqual((final.finishedAt - final.submittedAt) / 50)
    const events = await eventsOf(stream)
    expect(events.slice(-2)).toEqual([final, { event: 'end' }])
    const iterations = events.slice(0, -1).map(({ iteration }) => iteration)
    expect(iterations).toEqual(iterations.toSorted((one, other) => one - other))
  })

  test('starts a late subscriber with the latest status, on a stream and on a socket', async () => {
    const { url, run, get } = await jobServer()
    const { id } = (await run(system)).json
    const status = await get(`/jobs/${id}`)
    expect(await eventsOf(await fetch(`${url}/jobs/${id}/events`))).toEqual([status, { event: 'end' }])
    const { ask, frames } = await dial(url)
    await ask({ op: 'subscribe', channel: `jobs.${id}` })
    await eventually(() => frames.slice(1).map((frame) => JSON.parse(frame))).toMatchObject([
      { message: status },
      { event: 'end' },
    ])
  })
})

describe('output', () => {
  const channels = { out: { size: 2 }, meeting: {} }
  const parkedAt = (get, channel) =>
    eventually(async () => (await get(`/channels/${channel}`)).waitingSenders).toBe(1)

  test('gets the result once, and nothing of a job that fails', async () => {
    const { run, receive, get } = await jobServer({ channels })
    await run({ ...diverging, output: 'out' })
    const { id, iteration, result } = (await run({ ...system, output: 'out' })).json
    expect(await receive('out')).toEqual({ job: id, iteration, final: true, result })
    expect(result.x).toEqual(solution)
    expect((await get('/channels/out')).sent).toBe(1)
  })

  test('gets every iteration with finalOut false, and the job waits while it is full', async () => {
    const { submit, receive, get, end } = await jobServer({ channels })
    const job = await submit({ ...counting(6), output: 'out', finalOut: false })
    await parkedAt(get, 'out')
    expect(await get(`/jobs/${job}`)).toMatchObject({ state: 'running', iteration: 3 })
    for (let iteration = 1; iteration <= 6; iteration++) {
      const result = { counts: Array(7).fill(iteration) }
      expect(await receive('out')).toEqual({ job, iteration, final: iteration === 6, result })
    }
    expect((await end(job)).state).toBe('done')
  })

  test('holds no worker while only the final result waits', async () => {
    const { submit, run, get } = await jobServer({ channels })
    await submit({ ...system, output: 'meeting' })
    await parkedAt(get, 'meeting')
    expect((await run(system)).status).toBe(200)
  })

  describe.each([true, false])('with finalOut %s', (finalOut) => {
    const request = { ...counting(3), output: 'meeting', finalOut }

    test('fails the job when it ends', async () => {
      const { submit, ask, get, end } = await jobServer({ channels })
      const id = await submit(request)
      await parkedAt(get, 'meeting')
      await ask('POST /channels/meeting/close')
      expect((await end(id)).failure).toEqual({
        code: 'output_failed',
        message: expect.stringContaining('closed'),
      })
    })

    test('is left with no parked result by a cancel', async () => {
      const { submit, ask, get } = await jobServer({ channels })
      const id = await submit(request)
      await parkedAt(get, 'meeting')
      expect((await ask(`POST /jobs/${id}/cancel`)).json.state).toBe('cancelled')
      expect((await get('/channels/meeting')).waitingSenders).toBe(0)
    })

    test('is waited for no longer than the time limit', async () => {
      const { run, get } = await jobServer({ channels, limits: { jobTime: '500ms' } })
      expect((await run(request)).json.failure.code).toBe('time_limit')
      expect((await get('/channels/meeting')).waitingSenders).toBe(0)
    })
  })

  test('must exist, be no channel of a job, and take a message of that size', async () => {
    const { run } = await jobServer({ channels, limits: { messageBytes: 100 } })
    expect((await run({ ...endless, output: 'nowhere' })).status).toBe(404)
    expect((await run({ ...endless, output: 'jobs.x' })).status).toBe(403)
    expect((await run({ ...system, output: 'out' })).json.failure.message).toContain('limits.messageBytes')
  })
})

test('logPhaseName logs each phase with its time and the chosen property', async () => {
  const { url, output } = await spawnServer()
  const input = { bodies: [[0, 0, 0, 0, 1]], dt: 0.25 }
  const request = { kind: 'nbody', input, iterations: 2, logPhaseName: 'orbit', logPropertyName: 'dt' }
  const { id } = (await clientOf(url).run(request)).json
  const lines = () =>
    output.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
  await eventually(() => lines().filter(({ phase }) => phase)).toMatchObject(
    ['create', 'partition', 'calculate', 'error', 'update', 'result'].map((phase) => ({
      job: id,
      logPhaseName: 'orbit',
      property: 0.25,
      phase,
      ms: expect.any(Number),
    })),
  )
})
