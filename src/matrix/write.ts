import { endianness } from 'node:os'
import type { DenseMatrix, Matrix, SparseMatrix } from './matrix.js'
import { writeNpyHeader } from './npy-header.js'

export type MatrixFormat = 'json' | 'csv' | 'mtx' | 'npy'

export interface WriteOptions {
  /** Writes a matrix of one row or one column as a vector: flat in JSON and `.npy`, a column otherwise. */
  readonly vector?: boolean
}

/** How many values go into a chunk. */
const runLength = 8192

/**
 * Gives the file in chunks, each made when asked for and with a buffer of its own, so it can be transferred.
 * JSON and Matrix Market keep a sparse matrix sparse; CSV and `.npy` spell out its zeros.
 */
export function* writeMatrix(
  matrix: Matrix,
  format: MatrixFormat,
  options: WriteOptions = {},
): Iterable<Uint8Array> {
  const vector = options.vector === true && (matrix.rows === 1 || matrix.columns === 1)
  if (format === 'npy') yield* writeNpy(matrix, vector)
  else {
    const encoder = new TextEncoder()
    for (const text of writeText(matrix, format, vector)) yield encoder.encode(text)
  }
}

function writeText(matrix: Matrix, format: Exclude<MatrixFormat, 'npy'>, vector: boolean): Iterable<string> {
  const { rows, columns } = matrix
  if (vector) {
    if (format === 'json') return printRows(matrix, 1, '[', ',', ']')
    return printRows(matrix, 1, format === 'mtx' ? arrayHeader(rows * columns, 1) : '', '\n', '\n')
  }
  if (format === 'csv') return printRows(matrix, columns, '', '\n', '\n')
  if (matrix.layout === 'sparse')
    return format === 'json' ? printJsonEntries(matrix) : printCoordinates(matrix)
  return format === 'json' ? printRows(matrix, columns, '[[', '],[', ']]') : printColumns(matrix)
}

/** The shortest text that reads back as the same double. Readers that take `-0` for an integer lose its sign. */
function print(value: number): string {
  return Object.is(value, -0) ? '-0.0' : String(value)
}

/** All values in row-major order, zeros included, a run at a time. Each run is a fresh copy. */
function* runsOf(matrix: Matrix): Iterable<Float64Array> {
  const { rows, columns, values } = matrix
  let row = 0
  let entry = 0
  for (let start = 0; start < rows * columns; start += runLength) {
    const run = new Float64Array(Math.min(runLength, rows * columns - start))
    if (matrix.layout === 'dense') run.set(values.subarray(start, start + run.length))
    else {
      for (; entry < (matrix.rowStarts[rows] as number); entry++) {
        while ((matrix.rowStarts[row + 1] as number) <= entry) row++
        const offset = row * columns + (matrix.columnIndices[entry] as number) - start
        if (offset >= run.length) break
        run[offset] = values[entry] as number
      }
    }
    yield run
  }
}

function* printRows(
  matrix: Matrix,
  width: number,
  open: string,
  between: string,
  close: string,
): Iterable<string> {
  let text = open
  let column = 0
  for (const run of runsOf(matrix)) {
    for (const value of run) {
      if (column === width) {
        text += between
        column = 0
      } else if (column > 0) text += ','
      text += print(value)
      column++
    }
    yield text
    text = ''
  }
  yield text + close
}

function arrayHeader(rows: number, columns: number): string {
  return `%%MatrixMarket matrix array real general\n${rows} ${columns}\n`
}

function* printColumns({ rows, columns, values }: DenseMatrix): Iterable<string> {
  yield arrayHeader(rows, columns)
  yield* printEach(rows * columns, (index) => {
    return `${print(values[(index % rows) * columns + Math.floor(index / rows)] as number)}\n`
  })
}

function* printCoordinates(matrix: SparseMatrix): Iterable<string> {
  const { rows, columns, rowStarts } = matrix
  yield `%%MatrixMarket matrix coordinate real general\n${rows} ${columns} ${rowStarts[rows]}\n`
  yield* printEntries(matrix, (row, column, value) => `${row + 1} ${column + 1} ${value}\n`)
}

function* printJsonEntries(matrix: SparseMatrix): Iterable<string> {
  yield `{"rows":${matrix.rows},"columns":${matrix.columns},"entries":[`
  yield* printEntries(
    matrix,
    (row, column, value, index) => `${index === 0 ? '' : ','}[${row},${column},${value}]`,
  )
  yield ']}'
}

function printEntries(
  { rows, rowStarts, columnIndices, values }: SparseMatrix,
  printEntry: (row: number, column: number, value: string, index: number) => string,
): Iterable<string> {
  let row = 0
  return printEach(rowStarts[rows] as number, (index) => {
    while ((rowStarts[row + 1] as number) <= index) row++
    return printEntry(row, columnIndices[index] as number, print(values[index] as number), index)
  })
}

function* printEach(count: number, printOne: (index: number) => string): Iterable<string> {
  for (let start = 0; start < count; start += runLength) {
    let text = ''
    for (let index = start; index < Math.min(start + runLength, count); index++) text += printOne(index)
    yield text
  }
}

function* writeNpy(matrix: Matrix, vector: boolean): Iterable<Uint8Array> {
  const { rows, columns } = matrix
  yield writeNpyHeader(vector ? [rows * columns] : [rows, columns])
  for (const run of runsOf(matrix)) {
    if (endianness() === 'BE') Buffer.from(run.buffer).swap64()
    yield new Uint8Array(run.buffer)
  }
}
