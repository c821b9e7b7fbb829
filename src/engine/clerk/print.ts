import { heapAllocator, type Matrix } from '../../matrix/matrix.js'
import { type MatrixFormat, writeMatrix } from '../../matrix/write.js'
import {
  chunkBytes,
  copyInChunks,
  type Fields,
  isMatrix,
  mainField,
  type Stored,
  unpack,
} from '../stored-format.js'
import { noteGarbage } from '../threads/garbage.js'

function writeField(value: unknown, format: MatrixFormat): Iterable<Uint8Array> {
  if (isMatrix(value)) return writeMatrix(value, format)
  if (!(value instanceof Float64Array)) return copyInChunks(Buffer.from(JSON.stringify(value)))
  const column: Matrix = { layout: 'dense', rows: value.length, columns: 1, values: value }
  return writeMatrix(column, format, { vector: true })
}

function* writeObject(fields: Fields): Generator<Uint8Array> {
  yield Buffer.from('{')
  for (const [index, [name, value]] of Object.entries(fields).entries()) {
    yield Buffer.from(`${index === 0 ? '' : ','}${JSON.stringify(name)}:`)
    yield* writeField(value, 'json')
  }
  yield Buffer.from('}')
}

/** Joins small pieces, so that a small result is one message between the threads and one write to the client. */
function* joined(pieces: Iterable<Uint8Array>): Generator<Uint8Array> {
  let waiting: Uint8Array[] = []
  let bytes = 0
  for (const piece of pieces) {
    waiting.push(piece)
    bytes += piece.length
    if (bytes < chunkBytes / 16) continue
    yield* copyInChunks(Buffer.concat(waiting))
    waiting = []
    bytes = 0
  }
  yield* copyInChunks(Buffer.concat(waiting))
}

/** All of the result as JSON, or its first vector or matrix in another format. */
export async function* print(result: Stored, format: MatrixFormat): AsyncGenerator<Uint8Array> {
  const fields = await unpack(result, heapAllocator)
  const main = mainField(result.header)
  let bytes = 0
  try {
    for (const chunk of joined(
      format === 'json' || !main ? writeObject(fields) : writeField(fields[main.name], format),
    )) {
      bytes += chunk.length
      yield chunk
    }
  } finally {
    noteGarbage(bytes)
  }
}
