import type { DenseMatrix } from '../../matrix/matrix.js'
import { kernelsOn } from '../kernels/kernels.js'
import type { Kind, Part } from '../kind.js'

interface Input {
  readonly bodies: DenseMatrix
  readonly dt: number
  readonly g: number
  readonly softening: number
}

interface State extends Input {
  /** Copies of three columns of `bodies`, laid out for the kernel. */
  readonly x: Float64Array
  readonly y: Float64Array
  readonly mass: Float64Array
  /** For each node, a cache line that takes the kernel's answer. */
  readonly pulls: Float64Array
}

const column = { x: 0, y: 1, vx: 2, vy: 3, mass: 4 }

function accelerate(
  { bodies, dt, g, softening, x, y, mass, pulls }: State,
  { node, start, end, memory }: Part,
): void {
  const kernels = kernelsOn(memory)
  const { rows, columns, values } = bodies
  const pull = pulls.subarray(8 * node)
  for (let body = start; body < end; body++) {
    kernels.pull(
      x.byteOffset,
      y.byteOffset,
      mass.byteOffset,
      rows,
      body,
      softening * softening,
      pull.byteOffset,
    )
    for (let axis = 0; axis < 2; axis++) {
      const velocity = body * columns + column.vx + axis
      values[velocity] = (values[velocity] as number) + g * (pull[axis] as number) * dt
    }
  }
}

function move({ bodies: { columns, values }, dt, x, y }: State, { start, end }: Part): void {
  for (let body = start; body < end; body++) {
    const row = body * columns
    x[body] = values[row + column.x] = (x[body] as number) + (values[row + column.vx] as number) * dt
    y[body] = values[row + column.y] = (y[body] as number) + (values[row + column.vy] as number) * dt
  }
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
    // A pair's root and division take as long as several multiplications.
    return { rows, work: 8 * rows * rows, bytes: 3 * 8 * rows }
  },

  create(input, { float64, nodes }) {
    const { rows, columns, values } = input.bodies
    const copyOf = (index: number): Float64Array => {
      const copy = float64(rows + 1)
      for (let body = 0; body < rows; body++) copy[body] = values[body * columns + index] as number
      return copy
    }
    return {
      ...input,
      x: copyOf(column.x),
      y: copyOf(column.y),
      mass: copyOf(column.mass),
      pulls: float64(8 * nodes),
    }
  },

  partition: ({ bodies }) => bodies.rows,

  calculate: [accelerate, move],

  result: ({ bodies }) => ({ bodies }),

  advice: () => 'Try a smaller "dt" or a larger "softening".',
}
