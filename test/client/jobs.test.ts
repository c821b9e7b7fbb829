import { expect, test } from 'vitest'
import { collect, setUp } from './support.js'

const a = [
  [4, 1],
  [2, 5],
]
const solution = [expect.closeTo(1, 6), expect.closeTo(2, 6)]

test('a job reports its progress up to its end, and gives its result', async () => {
  const { client } = await setUp({ workers: 1 }, { json: { parse: String, stringify: String } })
  const job = await client.submit({ kind: 'jacobi', input: { a, b: new Float64Array([6, 12]) } })
  expect((await collect(job.progress())).at(-1)).toMatchObject({ id: job.id, state: 'done' })
  expect((await client.job(job.id).result()).x).toEqual(solution)
  expect(await collect(client.jobs())).toMatchObject([{ id: job.id }])
  await job.delete()
  await expect(job.result()).rejects.toMatchObject({ code: 'not_found' })
})

test('files go in and come out', async () => {
  const { client } = await setUp({ workers: 1 })
  const job = await client.submit({ kind: 'multiply', nodes: 1, input: { a, b: new Blob(['1;0\n0;2\n']) } })
  expect(await (await job.download('csv')).text()).toBe('4,2\n2,10\n')
})

test('a job can fail, be refused or be cancelled', async () => {
  const { client } = await setUp({ workers: 1 })
  const failing = await client.submit({ kind: 'jacobi', maxIterations: 1, input: { a, b: [6, 12] } })
  const failure = { code: 'not_converged' }
  await expect(failing.result()).rejects.toMatchObject({ code: 'job_failed', details: { failure } })
  await expect(client.submit({ kind: 'jacobi', input: { a, b: [1, Number.NaN] } })).rejects.toThrow(/NaN/)

  const endless = await client.submit({ kind: 'jacobi', iterations: 1e12, input: { a, b: [6, 12] } })
  await expect(endless.result({ signal: AbortSignal.timeout(5) })).rejects.toThrow(/timeout/)
  expect((await endless.cancel()).state).toBe('cancelled')
  await expect(endless.result()).rejects.toMatchObject({ code: 'conflict' })
})
