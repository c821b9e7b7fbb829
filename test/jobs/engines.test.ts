import { describe, expect, test } from 'vitest'
import { counting, diverging, doubling, endless, eventually, jobServer, solution, system } from './support.js'

async function standing(defaults = {}, channels = {}) {
  const server = await jobServer({ channels: { in: { size: 10 }, out: { size: 10 }, ...channels } })
  const started = await server.ask('PUT /engines/solver', { input: 'in', output: 'out', ...defaults })
  expect(started.status, started.text).toBe(201)
  return {
    ...server,
    send: (request) => server.ask('POST /channels/in/send', request),
    gone: () => eventually(() => server.get('/engines')).toEqual({ engines: [] }),
    shows: (channel, state) => eventually(() => server.get(`/channels/${channel}`)).toMatchObject(state),
  }
}

describe('a standing engine', () => {
  test('is listed, and may be put again only as it is', async () => {
    const { ask, get } = await standing({ kind: 'cg' })
    const definition = { input: 'in', output: 'out', kind: 'cg' }
    expect(await get('/engines')).toEqual({ engines: [{ name: 'solver', owner: 'admin', ...definition }] })
    expect((await ask('PUT /engines/solver', definition)).status).toBe(200)
    expect((await ask('PUT /engines/solver', { ...definition, kind: 'jacobi' })).status).toBe(409)
    expect((await ask('DELETE /engines/other')).status).toBe(404)
  })

  test('needs two usable channels and valid defaults', async () => {
    const { ask, get } = await jobServer({
      channels: { in: {}, out: {}, news: { type: 'broadcast' }, shut: {} },
    })
    await ask('POST /channels/shut/close')
    for (const [change, status] of [
      [{ input: undefined }, 400],
      [{ input: 7 }, 400],
      [{ input: 'news' }, 400],
      [{ output: 'in' }, 400],
      [{ kind: 'jacoby' }, 400],
      [{ iterations: 1, errorMargin: 1 }, 400],
      [{ output: 'jobs.x' }, 403],
      [{ input: 'nowhere' }, 404],
      [{ output: 'shut' }, 410],
    ]) {
      const answer = await ask('PUT /engines/e', { input: 'in', output: 'out', ...change })
      expect(answer.status, answer.text).toBe(status)
    }
    expect(await get('/engines')).toEqual({ engines: [] })
  })

  test('fills in its defaults, and answers every request in order', async () => {
    const { send, receive, get } = await standing({ kind: 'jacobi', errorMargin: 1e-12 })
    for (const request of [
      { input: system.input },
      'plain words',
      diverging,
      { ...system, output: 'in' },
      doubling(4),
    ])
      await send(request)
    const solved = await receive('out')
    expect(solved).toMatchObject({ final: true, result: { x: solution } })
    expect(await get(`/jobs/${solved.job}`)).toMatchObject({ engine: 'solver', errorMargin: 1e-12 })
    expect(await receive('out')).toMatchObject({ job: null, failure: { code: 'invalid' } })
    expect(await receive('out')).toMatchObject({ job: expect.any(String), failure: { code: 'diverged' } })
    expect((await receive('out')).failure.message).toContain('Leave "output" out')
    expect((await receive('out')).result).toEqual({ c: [[8]] })
  })

  test('writes every iteration with finalOut false', async () => {
    const { send, receive } = await standing({ finalOut: false })
    for (const iterations of [3, 2]) await send(counting(iterations))
    for (const [iteration, final] of [
      [1, false],
      [2, false],
      [3, true],
      [1, false],
      [2, true],
    ])
      expect(await receive('out')).toMatchObject({ iteration, final })
  })

  test('acks a request only once its result is written', async () => {
    const { send, receive, shows } = await standing({}, { out: {} })
    await send(system)
    await shows('out', { waitingSenders: 1 })
    await shows('in', { leased: 1, received: 0 })
    await receive('out')
    await shows('in', { leased: 0, received: 1 })
  })

  test('also replies to a caller that waits', async () => {
    const { ask, receive } = await standing()
    const { json } = await ask('POST /channels/in/request', doubling(2))
    expect([json.result, await receive('out')]).toEqual([{ c: [[4]] }, json])
  })

  test('goes on after one of its jobs is cancelled', async () => {
    const { ask, send, receive, ids } = await standing()
    for (const request of [endless, doubling(1)]) await send(request)
    await eventually(ids).toHaveLength(1)
    await ask(`POST /jobs/${(await ids())[0]}/cancel`)
    expect((await receive('out')).failure.code).toBe('cancelled')
    expect((await receive('out')).result).toEqual({ c: [[2]] })
  })

  test.each([
    ['close', { state: 'closed' }],
    ['poison?strength=3', { state: 'poisoned', strength: 3 }],
  ])('passes on a %s after the last result', async (action, ending) => {
    const { ask, send, shows, gone } = await standing()
    for (const value of [1, 2]) await send(doubling(value))
    await ask(`POST /channels/in/${action}`)
    await shows('out', { ...ending, buffered: 2 })
    await gone()
  })

  test.each([
    ['DELETE /engines/solver', { in: { state: 'open', buffered: 1 }, out: { state: 'open', sent: 0 } }],
    ['DELETE /channels/in', { out: { state: 'open', sent: 0 } }],
    ['DELETE /channels/out', { in: { state: 'open', buffered: 1 } }],
    ['POST /channels/out/close', { in: { state: 'open', buffered: 1 } }],
    ['POST /channels/out/poison?strength=2', { in: { state: 'poisoned', strength: 2, buffered: 1 } }],
  ])('stops at %s, cancels its job and keeps the request', async (line, states) => {
    const { ask, send, get, shows, gone } = await standing()
    await send(endless)
    await eventually(() => get('/jobs')).toMatchObject({ jobs: [{ state: 'running' }] })
    await ask(line)
    await gone()
    await eventually(() => get('/jobs')).toMatchObject({ jobs: [{ state: 'cancelled' }] })
    for (const [channel, state] of Object.entries(states)) await shows(channel, state)
  })

  test('does not make a deleted channel anew, nor take that for a close', async () => {
    const { ask, get, gone, shows } = await standing({ input: 'tmp.in' })
    await shows('tmp.in', { waitingReceivers: 1 })
    await ask('DELETE /channels/tmp.in')
    await gone()
    expect((await get('/channels')).channels).toMatchObject([{ name: 'in' }, { name: 'out', state: 'open' }])
  })
})
