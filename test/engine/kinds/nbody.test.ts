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
  table,
} from '../support.js'

const engine = await engineForFile({ workers: 4 })
const nbody = async (input, iterations) =>
  (await solve(engine, { kind: 'nbody', input, iterations })).result.bodies
const momentum = (bodies) => [2, 3].map((axis) => bodies.reduce((sum, body) => sum + body[axis] * body[4], 0))

function referenceStep(bodies, { dt, g, softening }) {
  return bodies.map(([x, y, vx, vy, ...rest], index) => {
    for (const [otherX, otherY, , , mass] of bodies.toSpliced(index, 1)) {
      const d = Math.hypot(otherX - x, otherY - y)
      const acceleration = (g * mass) / (d ** 2 + softening ** 2)
      vx += (acceleration * dt * (otherX - x)) / d
      vy += (acceleration * dt * (otherY - y)) / d
    }
    return [x + vx * dt, y + vy * dt, vx, vy, ...rest]
  })
}

describe('nbody', () => {
  it('agrees with a plain reference and conserves momentum, with the same bits on 1 to 4 nodes', () =>
    property(
      {
        n: fc.integer({ min: 1, max: 41 }),
        columns: fc.integer({ min: 5, max: 7 }),
        iterations: fc.integer({ min: 1, max: 9 }),
        random: randoms,
      },
      async ({ n, columns, iterations, random }) => {
        const bodies = table(n, columns, (_, column) => (column === 4 ? 1 + random() : random()))
        const input = { bodies, dt: 0.01, g: 0.7, softening: 0.3 }
        const { result } = await solveOnEveryNodeCount(engine, { kind: 'nbody', input, iterations }, expect)
        let expected = bodies
        for (let round = 0; round < iterations; round++) expected = referenceStep(expected, input)
        expect(distance(result.bodies, expected)).toBeLessThan(1e-11)
        expect(distance(momentum(result.bodies), momentum(bodies))).toBeLessThan(1e-12)
      },
    ))

  it.each([0, 1])('puts no force between two bodies at one point, with softening %s', async (softening) => {
    const bodies = [
      [1, 1, 2, 0, 5],
      [1, 1, 2, 0, 3],
    ]
    expect(await nbody({ bodies, dt: 1, g: 1, softening }, 2)).toEqual([
      [5, 1, 2, 0, 5],
      [5, 1, 2, 0, 3],
    ])
  })

  it('brings the Earth round the Sun in a year with the default constants', async () => {
    const bodies = [
      [0, 0, 0, 0, 1.989e30],
      [1.496e11, 0, 0, 29_786, 5.974e24],
    ]
    const [, [x, y]] = await nbody({ bodies, dt: 3600 }, 8766)
    expect(Math.hypot(x - 1.496e11, y)).toBeLessThan(1e9)
  })

  it('fails as diverged, with advice, when a position overflows', async () => {
    const input = { bodies: [[0, 0, 1e300, 0, 1]], dt: 1e300 }
    const { failure } = await solve(engine, { kind: 'nbody', input, iterations: 2 })
    expect(failure).toMatchObject({ code: 'diverged', message: expect.stringContaining('smaller "dt"') })
  })

  it.each([
    [{ bodies: [[0, 0, 0, 0]], dt: 1 }, { iterations: 1 }, 'needs x, y, vx, vy and mass'],
    [{ bodies: [[0, 0, 0, 0, -1]], dt: 1 }, { iterations: 1 }, 'row 1: the mass'],
    [{ bodies: [[0, 0, 0, 0, 1]] }, { iterations: 1 }, 'needs the input "dt"'],
    [{ bodies: [[0, 0, 0, 0, 1]], dt: 1 }, {}, 'needs "iterations"'],
    [{ bodies: [[0, 0, 0, 0, 1]], dt: 1 }, { errorMargin: 1 }, 'no error to measure'],
  ])('refuses %j with %j', async (input, options, message) => {
    expect(await refusalOf(engine, { kind: 'nbody', input, ...options })).toContain(message)
  })
})
