// How a job's input and its result are kept outside the engine. Data folders hold this, so it can only be added to.
//
// The header lists the fields. The bytes are the fields' contents in that order, little-endian and unpadded, cut
// into chunks anywhere:
//   vector  `length` float64
//   dense   `rows` × `columns` float64, row by row
//   sparse  `rows` + 1 int32 row starts, `entries` int32 column indices, `entries` float64
//   json    `bytes` of UTF-8

import { SluiceError } from '../errors.js'
import type { Allocator, Matrix } from '../matrix/matrix.js'

export type Fields = Record<string, unknown>

type Shape =
  | { readonly type: 'vector'; readonly length: number }
  | { readonly type: 'dense'; readonly rows: number; readonly columns: number }
  | { readonly type: 'sparse'; readonly rows: number; readonly columns: number; readonly entries: number }
  | { readonly type: 'json'; readonly bytes: number }

export interface FieldsHeader {
  readonly version: 1
  readonly fields: readonly (Shape & { readonly name: string })[]
}

export type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>

/** A small header that is plain JSON, and bytes. */
export interface Stored<Header = FieldsHeader> {
  readonly header: Header
  readonly chunks: Chunks
}

/** A result is already in its stored form: ordinary memory that needs no releasing. */
export interface Result extends Stored {
  readonly chunks: readonly Uint8Array<ArrayBuffer>[]
  readonly bytes: number
}

export const chunkBytes = 1 << 20

export function isMatrix(value: unknown): value is Matrix {
  const { layout, values } = (value ?? {}) as Partial<Matrix>
  return (layout === 'dense' || layout === 'sparse') && values instanceof Float64Array
}

/** The field that formats other than JSON write: the first vector or matrix. */
export function mainField({ fields }: FieldsHeader): FieldsHeader['fields'][number] | undefined {
  return fields.find((field) => field.type !== 'json')
}

export class NotFiniteError extends Error {}

/** JSON with typed arrays as plain ones. Throws where `JSON.stringify` would turn a number into `null`. */
export function finiteJson(value: unknown): string {
  const text = JSON.stringify(value, (key, item: unknown) => {
    if (typeof item === 'number' && !Number.isFinite(item)) {
      throw new NotFiniteError(key === '' ? `it is ${item}` : `it holds ${item}`)
    }
    return ArrayBuffer.isView(item) ? Array.from(item as Float64Array) : item
  })
  return text ?? 'null'
}

function layOut(value: unknown): [Shape, ...ArrayBufferView[]] {
  if (value instanceof Float64Array) return [{ type: 'vector', length: value.length }, value]
  if (!isMatrix(value)) {
    const text = Buffer.from(finiteJson(value))
    return [{ type: 'json', bytes: text.length }, text]
  }
  const { rows, columns, values } = value
  const entries = value.layout === 'dense' ? rows * columns : value.rowStarts[rows]
  if (values.length !== entries)
    throw new Error(`A matrix of ${entries} entries has ${values.length} values.`)
  if (value.layout === 'dense') return [{ type: 'dense', rows, columns }, values]
  return [{ type: 'sparse', rows, columns, entries }, value.rowStarts, value.columnIndices, values]
}

function bytesOf(array: ArrayBufferView): Uint8Array {
  return new Uint8Array(array.buffer, array.byteOffset, array.byteLength)
}

/** Copies, each with a buffer of its own that can be handed to another thread. */
export function* copyInChunks(array: ArrayBufferView): Generator<Uint8Array<ArrayBuffer>> {
  const bytes = bytesOf(array)
  for (let start = 0; start < bytes.length; start += chunkBytes) yield bytes.slice(start, start + chunkBytes)
}

/** The chunks are copied out only as they are read. */
export function pack(fields: Fields): { header: FieldsHeader; chunks: Iterable<Uint8Array<ArrayBuffer>> } {
  const layouts = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ({ name, layout: layOut(value) }))
  function* chunks(): Generator<Uint8Array<ArrayBuffer>> {
    for (const { layout } of layouts) {
      const [, ...arrays] = layout
      for (const array of arrays) yield* copyInChunks(array)
    }
  }
  return {
    header: { version: 1, fields: layouts.map(({ name, layout }) => ({ name, ...layout[0] })) },
    chunks: chunks(),
  }
}

function allocate(shape: Shape, allocator: Allocator): [unknown, ...ArrayBufferView[]] {
  if (shape.type === 'json' || shape.type === 'vector') {
    const array = shape.type === 'json' ? Buffer.alloc(shape.bytes) : allocator.float64(shape.length)
    return [array, array]
  }
  const { rows, columns } = shape
  if (shape.type === 'dense') {
    const values = allocator.float64(rows * columns)
    return [{ layout: 'dense', rows, columns, values }, values]
  }
  const rowStarts = allocator.int32(rows + 1)
  const columnIndices = allocator.int32(shape.entries)
  const values = allocator.float64(shape.entries)
  return [
    { layout: 'sparse', rows, columns, rowStarts, columnIndices, values },
    rowStarts,
    columnIndices,
    values,
  ]
}

function unreadable(cause: string): SluiceError {
  return new SluiceError('internal', `The stored job data cannot be read: ${cause}. Submit the job again.`)
}

async function fill(targets: Uint8Array[], chunks: Chunks): Promise<void> {
  const unfilled = targets.filter((target) => target.length > 0).reverse()
  for await (let chunk of chunks) {
    while (chunk.length > 0) {
      const target = unfilled.pop()
      if (!target) throw unreadable('it is longer than its header says')
      target.set(chunk.subarray(0, target.length))
      if (chunk.length < target.length) unfilled.push(target.subarray(chunk.length))
      chunk = chunk.subarray(target.length)
    }
  }
  if (unfilled.length > 0) throw unreadable('it is shorter than its header says')
}

export async function unpack({ header, chunks }: Stored, allocator: Allocator): Promise<Fields> {
  if (header.version !== 1) throw unreadable(`its format ${header.version} is newer than this program`)
  const fields = header.fields.map((field) => {
    const [value, ...arrays] = allocate(field, allocator)
    return { ...field, value, targets: arrays.map(bytesOf) }
  })
  await fill(
    fields.flatMap((field) => field.targets),
    chunks,
  )
  return Object.fromEntries(
    fields.map(({ name, type, value }) => [name, type === 'json' ? JSON.parse(String(value)) : value]),
  )
}
