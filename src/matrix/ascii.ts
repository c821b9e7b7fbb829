export const tab = 0x09
export const lineFeed = 0x0a
export const carriageReturn = 0x0d
export const space = 0x20
export const doubleQuote = 0x22
export const plus = 0x2b
export const comma = 0x2c
export const minus = 0x2d
export const point = 0x2e
export const zero = 0x30

export const lineEndBytes: readonly number[] = [lineFeed, carriageReturn]

export function isLineEnd(byte: number | undefined): boolean {
  return byte === lineFeed || byte === carriageReturn
}

export function skipBlanks(bytes: Buffer, start: number): number {
  let position = start
  while (bytes[position] === space || bytes[position] === tab) position++
  return position
}

/** Where the line that holds `start` ends. The bytes must finish with a line end. */
export function findLineEnd(bytes: Buffer, start: number): number {
  let position = start
  while (!isLineEnd(bytes[position])) position++
  return position
}

export function skipLineEnd(bytes: Buffer, end: number): number {
  return bytes[end] === carriageReturn && end + 1 < bytes.length && bytes[end + 1] === lineFeed
    ? end + 2
    : end + 1
}
