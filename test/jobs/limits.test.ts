import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { dial } from '../support/http.js'
import { beginUpload, doubling, endless, eventually, jobServer, partHead, system } from './support.js'

const refusal = (status, setting) => ({
  status,
  error: { message: expect.stringContaining(`limits.${setting}`) },
})
const column = (rows) => ({ kind: 'multiply', input: { a: Array(rows).fill([1]), b: [[1]] } })

test('uploadBytes: a body of that size is taken, and one byte more is not', async () => {
  const { url, ask } = await jobServer({ limits: { uploadBytes: 1000 } })
  const padded = (length) => JSON.stringify(system).padEnd(length)
  const chunked = (length) =>
    fetch(`${url}/jobs`, { method: 'POST', body: Readable.from([padded(length)]), duplex: 'half' })
  expect((await ask('POST /jobs', padded(1000))).status).toBe(202)
  expect(await ask('POST /jobs', padded(1001))).toMatchObject(refusal(413, 'uploadBytes'))
  expect([(await chunked(1000)).status, (await chunked(1001)).status]).toEqual([202, 413])
})

test('uploadBytes: it holds for a form of unknown length, and on a socket', async () => {
  const { url } = await jobServer({ limits: { uploadBytes: 1000 } })
  const form = new FormData()
  form.append('a', '1\n'.repeat(1000))
  const { body, headers } = new Response(form)
  expect((await fetch(`${url}/jobs`, { method: 'POST', body, headers, duplex: 'half' })).status).toBe(413)
  const { ask } = await dial(url)
  expect((await ask({ op: 'submit', ...column(200) })).ok).toBe(true)
  expect((await ask({ op: 'submit', ...column(300) })).error.message).toContain('limits.uploadBytes')
})

test('jobBytes: a matrix is judged by its declared size, and a gzip while it inflates', async () => {
  const { post } = await jobServer({ limits: { jobBytes: '4MiB' } })
  const send = async (a) => {
    const { status, json } = await post([
      ['kind', 'stencil'],
      ['iterations', '1'],
      ['grid', new Blob([a]), 'grid'],
    ])
    return { status, error: json.error }
  }
  const grid = (n) => `%%MatrixMarket matrix coordinate real general\n${n} ${n} 0\n`
  // A stencil holds its grid twice.
  expect((await send(grid(480))).status).toBe(200)
  expect(await send(grid(520))).toMatchObject(refusal(413, 'jobBytes'))
  expect(await send('%%MatrixMarket matrix array real general\n90000 90000\n')).toMatchObject(
    refusal(413, 'jobBytes'),
  )
  expect(await send(gzipSync('1,1,1\n'.repeat(1e6)))).toMatchObject(refusal(413, 'jobBytes'))
})

test('queuedJobs: so many may wait, and a cancel makes room', async () => {
  const { ask, start, submit } = await jobServer({ limits: { queuedJobs: 2 } })
  await start()
  const [first] = [await submit(system), await submit(system)]
  const refused = await ask('POST /jobs', system)
  expect(refused).toMatchObject({ ...refusal(429, 'queuedJobs'), headers: { 'retry-after': '1' } })
  await ask(`POST /jobs/${first}/cancel`)
  await submit(system)
})

test('queuedBytes: it bounds the jobs that wait, and not one that can start', async () => {
  const { ask, run, start, submit } = await jobServer({ limits: { queuedBytes: 100_000 } })
  expect((await run(column(20_000))).status).toBe(200)
  await start()
  await submit(column(6000))
  expect(await ask('POST /jobs', column(7000))).toMatchObject(refusal(429, 'queuedBytes'))
  await submit(column(6000))
})

test('queuedBytes: uploads that are under way count too', async () => {
  const { url, ask } = await jobServer({ limits: { queuedBytes: 100_000 } })
  const { socket } = await beginUpload(url, 1e6)
  socket.write(partHead('a') + '1\n'.repeat(60_000))
  await eventually(() => ask('POST /jobs', '{}')).toMatchObject(refusal(429, 'queuedBytes'))
})

test('jobTime: a job may run so long, not counting its time in the queue', async () => {
  const { submit, end } = await jobServer({ limits: { jobTime: '2s' } })
  const [slow, quick] = [await submit(endless), await submit(system)]
  const { failure, startedAt, finishedAt } = await end(slow)
  expect(failure).toEqual({ code: 'time_limit', message: expect.stringContaining('limits.jobTime') })
  expect(finishedAt - startedAt).toBeGreaterThan(1900)
  expect((await end(quick)).state).toBe('done')
})

test('engines: so many may stand, however many are asked for at once', async () => {
  const { ask } = await jobServer({ limits: { engines: 2 }, channels: { in: {}, out: {} } })
  const put = (name) => ask(`PUT /engines/${name}`, { input: 'in', output: 'out' })
  const answers = await Promise.all(['a', 'b', 'c'].map(put))
  expect(answers.toSorted((one, other) => one.status - other.status)).toMatchObject([
    { status: 201 },
    { status: 201 },
    refusal(429, 'engines'),
  ])
})

test('retention.bytes: the oldest finished jobs go first, and never the latest', async () => {
  const { run, ids, get } = await jobServer({ retention: { bytes: '100KiB' } })
  const small = []
  for (const value of [1, 2, 3]) small.unshift((await run(doubling(value))).json.id)
  expect(await ids()).toEqual(small)
  small.unshift((await run(doubling(4))).json.id)
  expect(await ids()).toEqual(small.slice(0, 3))
  const { id, result } = (await run(column(20_000))).json
  expect([await ids(), result.c.length]).toEqual([[id], 20_000])
  expect((await get('/channels')).channels).toMatchObject([{ name: `jobs.${id}` }])
})

test('retention.age: a finished job goes after so long, and a running one stays', async () => {
  const { submit, start, ids } = await jobServer({ workers: 2, retention: { age: '200ms' } })
  const running = await start()
  await submit(system)
  await eventually(ids).toEqual([running])
})
