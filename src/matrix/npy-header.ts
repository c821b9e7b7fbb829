import { quote, type SluiceError } from '../errors.js'
import { complexValues } from './decimal.js'
import { fault, type ReadOptions } from './reading.js'
import { type Chunks, peek } from './source.js'

export const npyMagic: Buffer = Buffer.from('\x93NUMPY', 'latin1')

type ReadItem = (view: DataView, offset: number, littleEndian: boolean) => number

export interface NpyHeader {
  /** NumPy's name for the type, such as `<f8`. */
  readonly type: string
  readonly itemBytes: number
  readonly littleEndian: boolean
  readonly readItem: ReadItem
  readonly fortranOrder: boolean
  readonly rows: number
  readonly columns: number
}

const itemReaders = new Map<string, ReadItem>([
  ['f8', (view, offset, little) => view.getFloat64(offset, little)],
  ['f4', (view, offset, little) => view.getFloat32(offset, little)],
  ['f2', (view, offset, little) => fromHalfPrecision(view.getUint16(offset, little))],
  [
    'i8',
    (view, offset, little) =>
      2 ** 32 * view.getInt32(offset + (little ? 4 : 0), little) + lowHalf(view, offset, little),
  ],
  [
    'u8',
    (view, offset, little) =>
      2 ** 32 * view.getUint32(offset + (little ? 4 : 0), little) + lowHalf(view, offset, little),
  ],
  ['i4', (view, offset, little) => view.getInt32(offset, little)],
  ['u4', (view, offset, little) => view.getUint32(offset, little)],
  ['i2', (view, offset, little) => view.getInt16(offset, little)],
  ['u2', (view, offset, little) => view.getUint16(offset, little)],
  ['i1', (view, offset) => view.getInt8(offset)],
  ['u1', (view, offset) => view.getUint8(offset)],
  ['b1', (view, offset) => Math.sign(view.getUint8(offset))],
])

function lowHalf(view: DataView, offset: number, littleEndian: boolean): number {
  return view.getUint32(offset + (littleEndian ? 0 : 4), littleEndian)
}

function fromHalfPrecision(bits: number): number {
  const sign = bits & 0x8000 ? -1 : 1
  const exponent = (bits >> 10) & 0x1f
  const fraction = bits & 0x3ff
  if (exponent === 0x1f) return fraction === 0 ? sign * Number.POSITIVE_INFINITY : Number.NaN
  return sign * (exponent === 0 ? fraction * 2 ** -24 : (fraction + 0x400) * 2 ** (exponent - 25))
}

/** The header of a plain array takes about a hundred bytes. */
const maxHeaderBytes = 65_535

/** Reads the header, and gives the chunks that follow it. */
export async function readNpyHeader(
  chunks: Chunks,
  options: ReadOptions,
): Promise<{ header: NpyHeader; data: Chunks }> {
  const refuse = (cause: string): SluiceError => fault(options, cause, '.npy header')
  const truncated = 'the file is truncated. Send all of it.'
  const start = await peek(chunks, 12)
  if (start.head.length < 12) throw refuse(truncated)
  const version = start.head[6] as number
  if (version < 1 || version > 3) throw refuse(`version ${version} is unknown. Save it as version 1, 2 or 3.`)
  const length = version === 1 ? start.head.readUInt16LE(8) : start.head.readUInt32LE(8)
  if (length > maxHeaderBytes) throw refuse(`${length} bytes is too long for the header of a plain array.`)
  const rest = await peek(start.from(version === 1 ? 10 : 12), length)
  if (rest.head.length < length) throw refuse(truncated)
  return { header: parseDictionary(rest.head.toString(), refuse), data: rest.from(length) }
}

function parseDictionary(text: string, refuse: (cause: string) => SluiceError): NpyHeader {
  const convert = 'Save a plain array of floats, as from astype(float).'
  if (/['"]descr['"]\s*:\s*\[/.test(text)) throw refuse(`the array holds records. ${convert}`)
  const type = /['"]descr['"]\s*:\s*['"]([^'"]*)['"]/.exec(text)?.[1]
  const order = /['"]fortran_order['"]\s*:\s*(True|False)/.exec(text)?.[1]
  const shape = /['"]shape['"]\s*:\s*\(([\d\sL,]*)\)/.exec(text)?.[1]
  if (type === undefined || order === undefined || shape === undefined) {
    throw refuse('descr, fortran_order or shape is missing or damaged. Save the file again with numpy.save.')
  }
  if (/^.c\d+$/.test(type)) throw refuse(complexValues)
  const readItem = /^(?:[<>]..|\|.1)$/.test(type) ? itemReaders.get(type.slice(1)) : undefined
  if (readItem === undefined) throw refuse(`the type ${quote(type)} is not supported. ${convert}`)
  const sizes = (shape.match(/\d+/g) ?? []).map(Number)
  const [rows, columns = 1] = sizes
  if (rows === undefined || sizes.length > 2) {
    throw refuse(`the array has ${sizes.length} dimensions. Reshape it to one or two.`)
  }
  const itemBytes = Number(type[2])
  return {
    type,
    itemBytes,
    littleEndian: type[0] !== '>',
    readItem,
    fortranOrder: order === 'True',
    rows,
    columns,
  }
}

/** A version 1 header for little-endian doubles in C order. */
export function writeNpyHeader(shape: readonly number[]): Buffer {
  const sizes = shape.length === 1 ? `${shape[0]},` : shape.join(', ')
  const dictionary = `{'descr': '<f8', 'fortran_order': False, 'shape': (${sizes}), }`
  // The data must start at a multiple of 64 bytes, after a line feed.
  const header = Buffer.alloc(Math.ceil((10 + dictionary.length + 1) / 64) * 64, ' ')
  header.set([...npyMagic, 1, 0])
  header.writeUInt16LE(header.length - 10, 8)
  header.write(dictionary, 10)
  header.write('\n', header.length - 1)
  return header
}
