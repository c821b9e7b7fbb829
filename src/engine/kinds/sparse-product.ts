// Gustavson's method: one pass counts each row's entries, and a second, shared among the nodes, fills them in.

import type { SparseMatrix } from '../../matrix/matrix.js'
import type { Range, Workspace } from '../kind.js'

/** Calls `visit` for every product a[row, k] × b[k, column], in the order of k. */
function forEachTerm(
  a: SparseMatrix,
  b: SparseMatrix,
  row: number,
  visit: (column: number, term: number) => void,
): void {
  for (let entry = a.rowStarts[row] as number; entry < (a.rowStarts[row + 1] as number); entry++) {
    const inner = a.columnIndices[entry] as number
    for (let other = b.rowStarts[inner] as number; other < (b.rowStarts[inner + 1] as number); other++) {
      visit(b.columnIndices[other] as number, (a.values[entry] as number) * (b.values[other] as number))
    }
  }
}

export function allocateSparseProduct(a: SparseMatrix, b: SparseMatrix, workspace: Workspace): SparseMatrix {
  const rowStarts = workspace.int32(a.rows + 1)
  // Rows are counted from 1 here, so that zero means never.
  const lastSeenIn = workspace.int32(b.columns)
  let entries = 0
  for (let row = 0; row < a.rows; row++) {
    forEachTerm(a, b, row, (column) => {
      if (lastSeenIn[column] !== row + 1) entries++
      lastSeenIn[column] = row + 1
    })
    rowStarts[row + 1] = entries
  }
  const values = workspace.float64(entries)
  return {
    layout: 'sparse',
    rows: a.rows,
    columns: b.columns,
    rowStarts,
    columnIndices: workspace.int32(entries),
    values,
  }
}

export function multiplyIntoSparse(
  a: SparseMatrix,
  b: SparseMatrix,
  c: SparseMatrix,
  { start, end }: Range,
): void {
  const sums = new Float64Array(c.columns)
  const seen = new Uint8Array(c.columns)
  for (let row = start; row < end; row++) {
    const first = c.rowStarts[row] as number
    let next = first
    forEachTerm(a, b, row, (column, term) => {
      if (seen[column] === 0) c.columnIndices[next++] = column
      seen[column] = 1
      sums[column] = (sums[column] as number) + term
    })
    c.columnIndices.subarray(first, next).sort()
    for (let entry = first; entry < next; entry++) {
      const column = c.columnIndices[entry] as number
      c.values[entry] = sums[column] as number
      sums[column] = 0
      seen[column] = 0
    }
  }
}
