// Each test has a process of its own, so that the threads and memory it looks at are the engine's alone.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'

const built = new URL('../../dist/src/engine/engine.js', import.meta.url)

/** Ends only if the engine lets the process exit, as it is never stopped. */
async function valueFrom(body) {
  const script = `
    import { setTimeout as sleep } from 'node:timers/promises'
    import { Engine } from '${built}'
    const engine = await Engine.create({ workers: 2 })
    const small = { value: { kind: 'jacobi', input: { a: [[2, 0], [0, 2]], b: [1, 1] }, nodes: 2 } }
    const until = async (holds) => { for (let turn = 0; turn < 100; turn++) { if (await holds()) return true; await sleep(100) } return false }
    console.log(JSON.stringify(await (async () => { ${body} })()))`
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script])
  return JSON.parse(stdout)
}

it('starts no thread before the first job, and a job starts only those it needs', async () => {
  const threads = await valueFrom(`
    let started = 0
    process.on('worker', () => started++)
    await sleep(0)
    const before = process.report.getReport().workers.length
    for (let job = 0; job < 3; job++) await engine.run(await engine.prepare(small))
    return [before, started]`)
  expect(threads).toEqual([0, 3])
})

it('comes to rest after a job, with no thread spinning', async () => {
  const rests = await valueFrom(`
    await engine.run(await engine.prepare(small))
    return until(async () => {
      const before = process.cpuUsage()
      await sleep(300)
      const { user, system } = process.cpuUsage(before)
      return user + system < 3000
    })`)
  expect(rests).toBe(true)
})

it("gives back a job's memory when it ends, is cancelled or is released", async () => {
  const steps = await valueFrom(`
    await engine.run(await engine.prepare(small))
    const limit = process.memoryUsage.rss() + 50e6
    const column = Buffer.alloc(2 * 3500, '1\\n')
    const block = Buffer.alloc(8 * 3500, 63)
    function* file() {
      const header = "{'descr': '<f8', 'fortran_order': False, 'shape': (3500, 3500), }\\n"
      yield Buffer.from('\\x93NUMPY\\x01\\x00' + String.fromCharCode(header.length) + '\\x00' + header, 'latin1')
      for (let row = 0; row < 3500; row++) yield block
    }
    const steps = []
    for (const end of [(job) => engine.run(job), (job) => engine.run(job, { signal: AbortSignal.abort() }), (job) => job.release()]) {
      const form = [{ name: 'a', content: file() }, { name: 'b', content: [column] }]
      const job = await engine.prepare({ form }, { defaults: { kind: 'jacobi', iterations: 1, nodes: 2 } })
      const held = process.memoryUsage.rss() > limit
      await end(job)
      steps.push({ held, freed: await until(() => process.memoryUsage.rss() < limit) })
    }
    return steps`)
  expect(steps).toEqual(Array(3).fill({ held: true, freed: true }))
})
