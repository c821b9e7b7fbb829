// Rounds a second of the engine's kinds on 1 and 2 nodes. Run `npm run build` first.
//   node bench/engine.js          dense Jacobi
//   node bench/engine.js all      every kind; or name some, such as `cg nbody`

import { MultiCoreEngine } from '../dist/src/engine/multi-core-engine.js'

const repeats = 3

function dense(rows, columns, cell) {
  const values = Float64Array.from({ length: rows * columns }, (_, index) =>
    cell(Math.floor(index / columns), index % columns),
  )
  return { layout: 'dense', rows, columns, values }
}

/** The five-point Laplacian on a square grid, with `diagonal` in place of its 4. */
function poisson(side, diagonal) {
  const rows = side * side
  const rowStarts = new Int32Array(rows + 1)
  const columnIndices = []
  const values = []
  for (let row = 0; row < rows; row++) {
    for (const column of [row - side, row - 1, row, row + 1, row + side]) {
      const wraps = Math.abs(column - row) === 1 && Math.floor(column / side) !== Math.floor(row / side)
      if (column < 0 || column >= rows || wraps) continue
      columnIndices.push(column)
      values.push(column === row ? diagonal : -1)
    }
    rowStarts[row + 1] = values.length
  }
  return {
    layout: 'sparse',
    rows,
    columns: rows,
    rowStarts,
    columnIndices: Int32Array.from(columnIndices),
    values: Float64Array.from(values),
  }
}

const scatter = (row, column) => Math.sin(row * 7.1 + column * 3.3 + row * column)
const solved = ({ residual }) => residual < 1e-9

function denseJacobi(n, iterations) {
  const input = () => ({ a: dense(n, n, (i, j) => (i === j ? n : scatter(i, j))), b: dense(n, 1, scatter) })
  return { name: 'jacobi', title: `dense Jacobi, n = ${n}`, kind: 'jacobi', iterations, input, check: solved }
}

function sparseSystem(name, kind, diagonal) {
  const input = () => ({ a: poisson(1000, diagonal), b: dense(1e6, 1, scatter) })
  return { name, title: `sparse ${kind}, n = 1,000,000`, kind, iterations: 200, input, check: solved }
}

const cases = [
  denseJacobi(1024, 3000),
  denseJacobi(4096, 150),
  sparseSystem('sparse', 'jacobi', 4.5),
  sparseSystem('cg', 'cg', 4.1),
  {
    name: 'nbody',
    title: 'n-body, 2,048 bodies',
    kind: 'nbody',
    iterations: 100,
    input: () => ({
      bodies: dense(2048, 5, (i, j) => [scatter(i, j), scatter(j, i + 1), 0, 0, 1][j]),
      dt: 1e-4,
      g: 1,
      softening: 0.1,
    }),
    check: ({ bodies }) =>
      bodies[0][2] !== 0 && Math.abs(bodies.reduce((sum, body) => sum + body[2], 0)) < 1e-6,
  },
  {
    name: 'multiply',
    title: 'multiply, n = 1024',
    kind: 'multiply',
    input: () => ({ a: dense(1024, 1024, (i) => i), b: dense(1024, 1024, (_, j) => j) }),
    check: ({ c }) => c.every((row, i) => row.every((value, j) => value === 1024 * i * j)),
  },
  {
    name: 'stencil',
    title: 'stencil, 1024 × 1024',
    kind: 'stencil',
    iterations: 500,
    input: () => ({ grid: dense(1024, 1024, (i, j) => i + j) }),
    check: ({ grid }) => grid.every((row, i) => row.every((value, j) => value === i + j)),
  },
]

const wanted = process.argv.length > 2 ? process.argv.slice(2) : ['jacobi']
const engine = new MultiCoreEngine({ workers: 2 })
for (const { name, title, kind, iterations, input, check } of cases) {
  if (!wanted.includes(name) && !wanted.includes('all')) continue
  const request = { kind, iterations, input: input() }
  const times = new Map([1, 2].map((nodes) => [nodes, []]))
  for (let repeat = 0; repeat < repeats; repeat++) {
    for (const [nodes, perRound] of times) {
      const { result, computeMs, iteration } = await engine.run({ ...request, nodes })
      if (!check(result)) throw new Error(`${title} gave a wrong result on ${nodes} nodes.`)
      perRound.push(computeMs / iteration)
    }
  }
  for (const [nodes, perRound] of times) {
    const [best, median, worst] = perRound.sort((one, other) => one - other).map((ms) => ms.toPrecision(3))
    const rate = (1000 / median).toFixed(1)
    console.log(
      `${title}, ${nodes} node${nodes > 1 ? 's' : ''}: ${rate} rounds/s (${median} ms a round, ${best} to ${worst})`,
    )
  }
}
await engine.close()
