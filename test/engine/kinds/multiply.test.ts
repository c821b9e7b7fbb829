import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import {
  distance,
  engineForFile,
  property,
  randoms,
  refusalOf,
  solve,
  solveOnEveryNodeCount,
  sparse,
  table,
} from '../support.js'

const engine = await engineForFile({ workers: 4 })
const multiply = (a, b) => solveOnEveryNodeCount(engine, { kind: 'multiply', input: { a, b } }, expect)
const reference = (a, b) =>
  table(a.length, b[0].length, (i, j) => a[i].reduce((sum, value, k) => sum + value * b[k][j], 0))

describe('multiply', () => {
  const side = fc.integer({ min: 1, max: 23 })

  it('agrees with a plain reference for dense and sparse inputs, with the same bits on 1 to 4 nodes', () =>
    property(
      { m: side, k: side, n: side, sparseA: fc.boolean(), sparseB: fc.boolean(), random: randoms },
      async ({ m, k, n, sparseA, sparseB, random }) => {
        const cell = () => (random() > 0.1 ? random() : 0)
        const [a, b] = [table(m, k, cell), table(k, n, cell)]
        const { result } = await multiply(sparseA ? sparse(a) : a, sparseB ? sparse(b) : b)
        expect(distance(result.c, reference(a, b))).toBeLessThan(1e-13)
      },
    ))

  it('is exact across the edges of its blocks', async () => {
    const a = table(67, 259, (i, j) => ((i * 31 + j * j) % 17) - 8)
    const b = table(259, 197, (i, j) => ((i * i + j * 7) % 13) - 6)
    const { result } = await solve(engine, { kind: 'multiply', input: { a, b } })
    expect(distance(result.c, reference(a, b))).toBe(0)
  })

  it('keeps a large product of sparse matrices sparse', () =>
    property(
      { random: randoms },
      async ({ random }) => {
        const [a, b] = [0, 1].map(() =>
          table(11, 11, () => (random() > 0.3 ? Math.ceil(10 + 9 * random()) : 0)),
        )
        const spreadOut = (rows) => ({
          rows: 100_001,
          columns: 100_001,
          entries: sparse(rows).entries.map(([i, j, value]) => [i * 10_000, j * 10_000, value]),
        })
        const { result } = await multiply(spreadOut(a), spreadOut(b))
        expect(result.c).toEqual(spreadOut(reference(a, b)))
      },
      3,
    ))

  it('fails as overflow where the product would be infinite', async () => {
    expect((await multiply([[1e200]], [[1e200]])).failure.code).toBe('overflow')
  })

  it.each([
    [{ input: { a: [[1, 2]], b: [[1, 2]] } }, 'b needs a row for each column of a'],
    [{ input: { a: [[1]], b: [[1]] }, iterations: 2 }, 'multiply is a single step'],
  ])('refuses %j', async (request, message) => {
    expect(await refusalOf(engine, { kind: 'multiply', ...request })).toContain(message)
  })
})
