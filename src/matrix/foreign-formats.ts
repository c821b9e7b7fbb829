import { fault, type ReadOptions } from './reading.js'

const recompress = 'Send it uncompressed, or gzipped once.'

/** Files that people send by mistake, by how they start when read as Latin-1. */
const signatures: readonly (readonly [start: string, advice: string])[] = [
  [
    'PK\x03\x04',
    'a zip archive, such as .xlsx or .npz. Save a sheet as CSV, an array as .npy, or a sparse matrix as Matrix Market.',
  ],
  ['\xd0\xcf\x11\xe0', 'an Excel workbook. Save the sheet as CSV.'],
  ['MATLAB 5.0 MAT', 'a MATLAB file. Save the matrix as CSV or Matrix Market.'],
  ['MATLAB 7.3 MAT', 'a MATLAB file. Save the matrix as CSV or Matrix Market.'],
  ['\x89HDF', 'an HDF5 file. Save the data set as .npy.'],
  ['PAR1\x15', 'a Parquet file. Save the table as CSV.'],
  ['%PDF-', 'a PDF. Send the numbers as CSV.'],
  ['\x1f\x8b', `a gzip inside a gzip. ${recompress}`],
  ['BZh9', `compressed with bzip2. ${recompress}`],
  ['\xfd7zXZ', `compressed with xz. ${recompress}`],
  ['\x28\xb5\x2f\xfd', `compressed with Zstandard. ${recompress}`],
  ['version https://git-lfs', 'a Git LFS pointer. Fetch the real file with git lfs pull.'],
]

const tarMagicAt = 257

/** How much of a file `refuseForeignFormat` looks at. */
export const signatureBytes: number = tarMagicAt + 5

export function refuseForeignFormat(head: Buffer, options: ReadOptions): void {
  const text = head.toString('latin1')
  const advice = signatures.find(([start]) => text.startsWith(start))?.[1]
  if (advice !== undefined) throw fault(options, `this is ${advice}`)
  if (text.startsWith('\0ustar', tarMagicAt - 1)) {
    throw fault(options, 'this is a tar archive. Unpack it and send the matrix file inside.')
  }
  if (/^\s*<(?:!doctype|html|\?xml)/i.test(text)) {
    throw fault(options, 'this is HTML or XML. If it was downloaded, fetch the raw file instead of its page.')
  }
}
