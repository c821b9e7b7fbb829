import { createReadStream, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { requiresSamples } from '../../support/requires.js'
import { distance, engineForFile, finish } from '../support.js'

const folder = requiresSamples()
const expected = folder ? JSON.parse(readFileSync(join(folder, 'expected.json'), 'utf8')) : {}
const systems = Object.entries(expected).filter(([, facts]) => facts.jacobi)
const engine = await engineForFile({ workers: 3 })

async function solveFile(file, options) {
  const form = [
    { name: 'a', filename: file, content: createReadStream(join(folder, file)) },
    { name: 'b', content: readFileSync(join(folder, file.replace('.mtx', '.b.csv')), 'utf8') },
    ...Object.entries(options).map(([name, value]) => ({ name, content: String(value) })),
  ]
  return finish(engine, await engine.prepare({ form }))
}

describe.skipIf(!folder)('the sample matrices', () => {
  it('give the outcomes and rounds that SciPy gives for jacobi, and the same x on 1 to 3 nodes', async () => {
    for (const [file, { jacobi }] of systems) {
      const outcomes = []
      for (const nodes of [1, 2, 3])
        outcomes.push(await solveFile(file, { kind: 'jacobi', nodes, maxIterations: 10_000 }))
      for (const { state, failure, iteration, result } of outcomes) {
        const words = { diverged: 'diverges', not_converged: `not converged after ${iteration} iterations` }
        expect(state === 'done' ? `converges in ${iteration} iterations` : words[failure.code], file).toBe(
          jacobi,
        )
        expect(result).toEqual(outcomes[0].result)
        if (jacobi === 'diverges') expect(iteration).toBeLessThan(1000)
      }
    }
  })

  it('are solved by cg if positive definite, and refused if not', async () => {
    for (const [file, { positiveDefinite, rows }] of systems) {
      const solving = solveFile(file, { kind: 'cg', nodes: 2 })
      if (!positiveDefinite) {
        await expect(solving).rejects.toThrow('not symmetric')
        continue
      }
      const { result } = await solving
      expect(result.residual, file).toBeLessThan(1e-9)
      expect(distance(result.x, Array(rows).fill(1)), file).toBeLessThan(1e-5)
    }
  })
})
