/** Row-major. A vector is a matrix with one row or one column. */
export interface DenseMatrix {
  readonly layout: 'dense'
  readonly rows: number
  readonly columns: number
  readonly values: Float64Array
}

/** Compressed sparse rows. Within a row the columns ascend and none repeats. */
export interface SparseMatrix {
  readonly layout: 'sparse'
  readonly rows: number
  readonly columns: number
  /** Row `i` holds the entries from `rowStarts[i]` up to `rowStarts[i + 1]`. */
  readonly rowStarts: Int32Array
  readonly columnIndices: Int32Array
  readonly values: Float64Array
}

export type Matrix = DenseMatrix | SparseMatrix

/**
 * Where a finished matrix lives. A reader puts its result, and no scratch data, in arrays from here, so a job's
 * input lands in the job's shared memory without a further copy. The arrays come zeroed.
 */
export interface Allocator {
  float64(length: number): Float64Array
  int32(length: number): Int32Array
}

export const heapAllocator: Allocator = {
  float64: (length) => new Float64Array(length),
  int32: (length) => new Int32Array(length),
}
