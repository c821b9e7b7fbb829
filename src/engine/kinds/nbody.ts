import type { DenseMatrix } from '../../matrix/matrix.js'
import { kernelsOn } from '../kernels/kernels.js'
import type { Kind, Part, Range } from '../kind.js'
import { evenRanges } from '../ranges.js'

interface Input {
  readonly bodies: DenseMatrix
  readonly dt: number
  readonly g: number
  readonly softening: number
}

/**
 * The bodies are cut into blocks, and each pair of blocks is worked out once, for both. The blocks depend on the number
 * of bodies alone, and each has its own record of the pull it exerts, so sums keep their order on any number of nodes.
 */
interface Blocks {
  /** The number of bodies, made even. */
  readonly stride: number
  readonly blockLength: number
  readonly blocks: number
}

interface State extends Input, Blocks {
  readonly nodes: number
  /** Three columns of `bodies`, as rows of `stride` values for the kernel: x, y and mass. */
  readonly places: Float64Array
  /** For each block, a row with the x of its pull on every body, and a row with the y. */
  readonly pulls: Float64Array
}

const column = { x: 0, y: 1, mass: 4 }
/** Each costs 16 bytes for every body. */
const mostBlocks = 64
/** Where the massless body that makes the number even lies: too far for its pull to be anything but zero. */
const farAway = 1e150

function blocksFor(count: number): Blocks {
  const stride = count + (count % 2)
  const blockLength = 2 * Math.ceil(Math.max(Math.sqrt(stride), stride / mostBlocks / 2))
  return { stride, blockLength, blocks: Math.ceil(stride / blockLength) }
}

function attract(state: State, { node, memory }: Part): void {
  const { stride, blockLength, blocks, nodes, softening } = state
  const kernels = kernelsOn(memory)
  const places = state.places.byteOffset
  const pulls = state.pulls.byteOffset
  const startOf = (block: number): number => Math.min(block * blockLength, stride)
  // A node's pairs follow one another, so that it writes to few cache lines beside another node's.
  const own = evenRanges((blocks * (blocks + 1)) / 2, nodes)[node] as Range
  for (let first = 0, pair = 0; first < blocks; first++) {
    for (let second = first; second < blocks; second++, pair++) {
      if (pair < own.start || pair >= own.end) continue
      kernels.attract(
        places,
        stride,
        startOf(first),
        startOf(first + 1),
        pulls + 16 * stride * second,
        startOf(second),
        startOf(second + 1),
        pulls + 16 * stride * first,
        softening * softening,
        // Within a block, every two bodies meet twice.
        first === second ? 0.5 : 1,
      )
    }
  }
}

function move({ bodies, dt, g, stride, blocks, places, pulls }: State, { start, end, memory }: Part): void {
  kernelsOn(memory).moveBodies(
    bodies.values.byteOffset,
    bodies.columns,
    places.byteOffset,
    pulls.byteOffset,
    stride,
    blocks,
    g,
    dt,
    start,
    end,
  )
}

export const nbody: Kind<Input, State> = {
  name: 'nbody',
  description: 'Moves bodies in a plane under their own gravity, one time step an iteration.',
  inputs: {
    bodies: {
      type: 'dense',
      description: 'A row for each body: x, y, vx, vy and mass. Further columns are kept as they are.',
    },
    dt: { type: 'number', description: 'The time step.' },
    g: { type: 'number', default: 6.673e-11, description: 'The gravitational constant.' },
    softening: {
      type: 'number',
      default: 3e4,
      description: 'A length whose square is added to each squared distance.',
    },
  },
  example: {
    input: {
      bodies: [
        [0, 0, 0, 0, 1.989e30],
        [1.496e11, 0, 0, 29_800, 5.974e24],
      ],
      dt: 86_400,
    },
    iterations: 365,
  },

  inspect({ bodies: { rows, columns, values } }) {
    if (columns <= column.mass)
      throw new Error(`bodies, row 1: it has ${columns} values, but needs x, y, vx, vy and mass.`)
    for (let body = 0; body < rows; body++) {
      if ((values[body * columns + column.mass] as number) < 0)
        throw new Error(`bodies, row ${body + 1}: the mass, in column 5, must not be negative.`)
    }
    const { stride, blocks } = blocksFor(rows)
    // A pair's root and division take as long as several multiplications.
    return { rows, work: 6 * rows * rows, bytes: 8 * stride * (3 + 2 * blocks) }
  },

  create(input, { float64, nodes }) {
    const { rows, columns, values } = input.bodies
    const layout = blocksFor(rows)
    const { stride, blocks } = layout
    const places = float64(3 * stride).fill(farAway, 0, stride)
    for (const [row, source] of [column.x, column.y, column.mass].entries()) {
      for (let body = 0; body < rows; body++)
        places[row * stride + body] = values[body * columns + source] as number
    }
    return { ...input, ...layout, nodes, places, pulls: float64(2 * stride * blocks) }
  },

  partition: ({ bodies }) => bodies.rows,

  calculate: [attract, move],

  result: ({ bodies }) => ({ bodies }),

  advice: () => 'Try a smaller "dt" or a larger "softening".',
}
