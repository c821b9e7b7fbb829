import { doubleQuote, isLineEnd, space, tab } from '../ascii.js'
import { DecimalScanner } from '../decimal.js'
import type { NumberList } from '../number-list.js'
import type { Layout, Role } from './layout.js'

/** Matches no byte. */
const noMark = -1

function isLetter(byte: number): boolean {
  return (byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x7a
}

/**
 * The fast path: rows that plainly fit the layout, read from bytes. It refuses nothing. What it is not sure of it
 * leaves to `TableBody`, which gives the same values for whatever both can read.
 */
export class RowScanner {
  private readonly scanner = new DecimalScanner()
  private readonly delimiter: number
  /** The second kind of padding besides the space: the tab, unless that is the delimiter. */
  private readonly padding: number
  private quotedMark = noMark
  private bareMark = noMark

  constructor(
    private readonly layout: Layout,
    delimiter: string,
    private readonly values: NumberList,
  ) {
    this.delimiter = delimiter.charCodeAt(0)
    this.padding = this.delimiter === tab ? space : tab
  }

  /** Until the file's decimal mark is known, only numbers without one are plain. */
  useMark(mark: string): void {
    this.quotedMark = mark.charCodeAt(0)
    this.bareMark = this.quotedMark === this.delimiter ? noMark : this.quotedMark
  }

  /** Takes the row at `start` and gives the end of its line; or takes nothing and gives -1. */
  scan(bytes: Buffer, start: number): number {
    const { before, width, labelsAfter } = this.layout
    const lengthBefore = this.values.length
    let position = this.skipPadding(bytes, start)
    for (let column = 0; column < before.length && position >= 0; column++) {
      position = this.skipLabel(bytes, position, before[column] as Role)
    }
    for (let column = 0; column < width && position >= 0; column++)
      position = this.takeNumber(bytes, position)
    for (let column = 0; column < labelsAfter && position >= 0; column++) {
      position = this.skipLabel(bytes, position, 'label')
    }
    while (position >= 0 && bytes[position] === this.delimiter)
      position = this.skipPadding(bytes, position + 1)
    if (position >= 0 && isLineEnd(bytes[position])) return position
    this.values.truncate(lengthBefore)
    return -1
  }

  /** Takes all the numbers of a run, or nothing. */
  scanRun(run: string): boolean {
    const bytes = Buffer.from(`${run}\n`, 'latin1')
    const lengthBefore = this.values.length
    let position = this.skipPadding(bytes, 0)
    while (position >= 0 && !isLineEnd(bytes[position])) position = this.takeNumber(bytes, position)
    if (position < 0) this.values.truncate(lengthBefore)
    return position >= 0
  }

  private takeNumber(bytes: Buffer, start: number): number {
    const quoted = bytes[start] === doubleQuote
    const end = this.scanner.scan(bytes, quoted ? start + 1 : start, quoted ? this.quotedMark : this.bareMark)
    if (end < 0 || (quoted && bytes[end] !== doubleQuote)) return -1
    this.values.push(this.scanner.value)
    return this.nextCell(bytes, quoted ? end + 1 : end)
  }

  private skipLabel(bytes: Buffer, start: number, role: Role): number {
    if (role === 'margin') return this.nextCell(bytes, start)
    const quoted = bytes[start] === doubleQuote
    let position = quoted ? start + 1 : start
    const first = bytes[position] as number
    if (!isLetter(first) && !(role === 'index' && first >= 0x30 && first <= 0x39)) return -1
    const closer = quoted ? doubleQuote : this.delimiter
    for (let byte = first; byte !== closer && !isLineEnd(byte); byte = bytes[++position] as number) {
      if (byte === doubleQuote || byte === tab) return -1
    }
    if (!quoted) return this.nextCell(bytes, position)
    return bytes[position] === doubleQuote ? this.nextCell(bytes, position + 1) : -1
  }

  /** From the end of a cell to the start of the next, or to the end of the line. */
  private nextCell(bytes: Buffer, end: number): number {
    if (bytes[end] === this.delimiter) return this.skipPadding(bytes, end + 1)
    const position = this.skipPadding(bytes, end)
    if (isLineEnd(bytes[position]) || (this.delimiter === space && position > end)) return position
    return bytes[position] === this.delimiter ? this.skipPadding(bytes, position + 1) : -1
  }

  private skipPadding(bytes: Buffer, start: number): number {
    let position = start
    while (bytes[position] === space || bytes[position] === this.padding) position++
    return position
  }
}
