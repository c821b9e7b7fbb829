import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { scratchFolder } from '../support/folder.js'
import { requiresCommand, requiresSamples } from '../support/requires.js'
import {
  beginUpload,
  endless,
  eventually,
  formEnd,
  formType,
  jobServer,
  partHead,
  solution,
  system,
} from './support.js'

const samples = requiresSamples()
const hasCurl = requiresCommand('curl')
const wholeForm = `${partHead('kind')}jacobi\r\n${partHead('a')}4,1,6\n1,3,7\r\n${formEnd}`

async function curl(url, ...fields) {
  const args = ['-sS', '--noproxy', '*', `${url}/jobs?wait=60s`, ...fields.flatMap((field) => ['-F', field])]
  return JSON.parse((await promisify(execFile)('curl', args)).stdout)
}

async function expectEcho({ ask, receive }, text) {
  await ask('POST /channels/echo/send', JSON.stringify(text))
  expect(await receive('echo')).toBe(text)
}

describe('a form', () => {
  test('may have its fields in any order, as files or as text', async () => {
    const { post } = await jobServer()
    const a = ['a', new Blob([gzipSync('Loads\nx;y\n4,0;1\n1;3,0\n')]), 'größen.csv.gz']
    const [kind, b, nodes] = [
      ['kind', 'jacobi'],
      ['b', '[6, 7]'],
      ['nodes', '1'],
    ]
    for (const fields of [
      [kind, a, b, nodes],
      [b, nodes, a, kind],
    ]) {
      const { json } = await post(fields)
      expect(json.result.x).toEqual(solution)
      expect(json.inputs.a).toMatchObject({ format: 'csv', gzip: true, delimiter: ';', skippedRows: 2 })
    }
  })

  test('is refused with the name and line of a bad file', async () => {
    const { post } = await jobServer()
    const { status, json } = await post([
      ['kind', 'jacobi'],
      ['a', new Blob(['4,1\n1\n']), 'größen.csv'],
    ])
    expect([status, json.error.message]).toEqual([400, expect.stringMatching(/größen\.csv.*line 2/)])
  })

  test('is refused wherever it is cut short', async () => {
    const { ask } = await jobServer()
    const statusOf = async (body) => (await ask('POST /jobs', body, { 'content-type': formType })).status
    for (let end = 0; end < wholeForm.length - 4; end++)
      expect(await statusOf(wholeForm.slice(0, end)), `${end}`).toBe(400)
    expect(await statusOf(wholeForm)).toBe(202)
  })

  test('gets an answer however it is damaged', async () => {
    const { ask } = await jobServer()
    const pieces = ['--cut', '--', '\r\n', '\r\n\r\n', partHead('a'), partHead(''), formEnd, '\0', '"', '']
    const damage = fc.tuple(fc.nat(wholeForm.length), fc.nat(12), fc.constantFrom(...pieces))
    const check = async (damages) => {
      let body = wholeForm
      for (const [at, length, piece] of damages) body = body.slice(0, at) + piece + body.slice(at + length)
      expect([202, 400]).toContain((await ask('POST /jobs', body, { 'content-type': formType })).status)
    }
    await fc.assert(fc.asyncProperty(fc.array(damage, { minLength: 1, maxLength: 3 }), check), {
      seed: 5,
      numRuns: 200,
    })
  })
})

describe('an upload', () => {
  test.each([formType, 'application/json'])('of %s that is abandoned leaves nothing behind', async (type) => {
    const { url, ask, ids, get } = await jobServer({ limits: { queuedJobs: 1 } })
    const probe = async () => (await ask('POST /jobs', '{}')).status
    const { socket } = await beginUpload(url, 1e6, type)
    socket.write(type === formType ? `${partHead('a')}1,2\n` : '{"kind":')
    await eventually(probe).toBe(429)
    socket.destroy()
    await eventually(probe).toBe(400)
    expect([await ids(), (await get('/channels')).channels]).toEqual([[], []])
  })

  test('that is refused early may still be sent to its end, and the connection used again', async () => {
    const { url } = await jobServer()
    const body = `${partHead('kind')}jacoby\r\n${partHead('a')}${'1\n'.repeat(8e6)}\r\n${formEnd}`
    const { socket, heard } = await beginUpload(url, body.length)
    socket.write(`${body}GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n`)
    await eventually(heard).toMatch(/^HTTP\/1.1 400 .*jacoby.*HTTP\/1.1 200 /s)
  })

  test.skipIf(!hasCurl)('that is refused gets its answer through to curl', async () => {
    const file = join(scratchFolder(), 'a.csv')
    writeFileSync(file, `1,2\n3,x\n${'1,2\n'.repeat(8e6)}`)
    const refusal = async (limits) =>
      (await curl((await jobServer({ limits })).url, 'kind=cg', `a=@${file}`)).error
    expect((await refusal({})).message).toMatch(/a\.csv.*line 2/)
    expect((await refusal({ uploadBytes: '1MiB' })).code).toBe('too_large')
  })
})

describe('channels keep answering', () => {
  const channels = { echo: { size: 1 } }

  test('while a job uses every worker', async () => {
    const server = await jobServer({ workers: 2, channels })
    const id = await server.start({ ...endless, nodes: 2, input: { fault: 'loop' } })
    for (let round = 0; round < 20; round++) await expectEcho(server, `round ${round}`)
    expect(await server.get(`/jobs/${id}`)).toMatchObject({ state: 'running', nodes: 2 })
    expect((await server.ask('POST /jobs', system)).json.state).toBe('queued')
  })

  test('while a matrix of 100 MB is uploaded and read', async () => {
    const server = await jobServer({ channels })
    const n = 2400
    const row = Buffer.from(`${Array(n).fill('0.1234567890123456').join()}\n`)
    const head = `${partHead('kind')}multiply\r\n${partHead('b')}${'1\n'.repeat(n)}\r\n${partHead('a')}`
    const { socket, heard } = await beginUpload(server.url, head.length + n * row.length + 2 + formEnd.length)
    socket.write(head)
    for (let index = 0; index < n; index++) {
      if (!socket.write(row)) await once(socket, 'drain')
      if (index % 100 === 0) await expectEcho(server, `row ${index}`)
    }
    expect(heard()).toBe('')
    socket.write(`\r\n${formEnd}`)
    await eventually(heard).toMatch(/^HTTP\/1.1 202 .*"rows":2400,"columns":2400/s)
  })
})

describe.skipIf(!samples || !hasCurl)('the public matrices, sent with curl', () => {
  const expected = samples
    ? Object.entries(JSON.parse(readFileSync(join(samples, 'expected.json'), 'utf8')))
    : []
  const filesOf = (name) => [
    `a=@${join(samples, name)}`,
    `b=@${join(samples, name.replace('.mtx', '.b.csv'))}`,
  ]

  test('read as SciPy reads them', async () => {
    const { url } = await jobServer()
    for (const [name, { refused, rows, columns, nonzeros, firstRowSum }] of expected) {
      const answer = await curl(url, 'kind=multiply', filesOf(name)[0], `b=${'1\n'.repeat(columns ?? 1)}`)
      if (refused) expect(answer.error.message).toMatch(new RegExp(`${name}.*line 1.*${refused}`))
      else {
        expect(answer.inputs.a).toMatchObject({ format: 'mtx', rows, columns, nonzeros })
        expect(answer.result.c[0][0] / firstRowSum).toBeCloseTo(1, 10)
      }
    }
  })

  test('give Jacobi the known outcomes, and the same x on 1, 2 and 3 nodes', async () => {
    const { url } = await jobServer({ workers: 3 })
    for (const [name, { jacobi }] of expected.filter(([, facts]) => facts.jacobi)) {
      const answers = []
      for (const nodes of [1, 2, 3]) {
        const answer = await curl(
          url,
          'kind=jacobi',
          ...filesOf(name),
          `nodes=${nodes}`,
          'maxIterations=10000',
        )
        const { iteration, failure, result } = answer
        const outcomes = {
          diverged: 'diverges',
          not_converged: `not converged after ${iteration} iterations`,
        }
        expect([answer.nodes, outcomes[failure?.code] ?? `converges in ${iteration} iterations`]).toEqual([
          nodes,
          jacobi,
        ])
        answers.push(result?.x)
      }
      expect(answers).toEqual([answers[0], answers[0], answers[0]])
    }
  })

  test('are solved by cg where they are positive definite', async () => {
    const { url } = await jobServer()
    for (const [name, { rows }] of expected.filter(([, facts]) => facts.positiveDefinite)) {
      const { result } = await curl(url, 'kind=cg', ...filesOf(name))
      expect(result.x).toEqual(Array(rows).fill(expect.closeTo(1, 3)))
    }
  })
})
