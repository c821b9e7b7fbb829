import type { Matrix } from '../matrix/matrix.js'
import type { Range } from './kind.js'

function rangesBetween(nodes: number, boundary: (node: number) => number): Range[] {
  return Array.from({ length: nodes }, (_, node) => ({ start: boundary(node), end: boundary(node + 1) }))
}

/** Covers 0 up to `count`, in lengths that differ by one at most. */
export function evenRanges(count: number, nodes: number): Range[] {
  return rangesBetween(nodes, (node) => Math.floor((count * node) / nodes))
}

/** Shares out a matrix's rows so that each node gets about as many entries. Ranges start at multiples of `step`. */
export function rowRanges(matrix: Matrix, nodes: number, step = 1): Range[] {
  // A row costs something even when it is empty.
  const costBefore = (row: number): number =>
    row + (matrix.layout === 'sparse' ? (matrix.rowStarts[row] as number) : 0)
  return rangesBetween(nodes, (node) => {
    if (node === nodes) return matrix.rows
    const share = (costBefore(matrix.rows) * node) / nodes
    let low = 0
    let high = matrix.rows
    while (low < high) {
      const middle = (low + high) >>> 1
      if (costBefore(middle) < share) low = middle + 1
      else high = middle
    }
    return Math.min(Math.round(low / step), Math.floor(matrix.rows / step)) * step
  })
}
