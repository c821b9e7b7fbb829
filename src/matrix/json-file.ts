// JSON files, read as a stream: no string or array of the whole is ever built, and faults have a line.
import { quote, type SluiceError } from '../errors.js'
import { comma, doubleQuote, isLineEnd, lineEndBytes, point, skipLineEnd, space, tab } from './ascii.js'
import { DecimalScanner, whyNotNumber } from './decimal.js'
import { EntryList } from './entry-list.js'
import {
  entryOutOfRange,
  isIndex,
  jsonForms,
  raggedRow,
  shapeOf,
  sparseFields,
  unknownField,
} from './json.js'
import type { Matrix } from './matrix.js'
import { NumberList } from './number-list.js'
import { fault, maxDimension, type ReadOptions, type ReadResult, resultOf } from './reading.js'
import type { TextParser } from './text.js'

const openArray = 0x5b
const closeArray = 0x5d
const openObject = 0x7b
const closeObject = 0x7d
const colon = 0x3a

/** What the grammar allows next, in the words that a message uses. */
type Expected =
  'a value' | 'a value or ]' | 'a field name' | 'a colon' | 'a comma or a closing bracket' | 'nothing more'

/** A table's title may start with a bracket too, as in `[kg]`. */
export function startsLikeJson(text: string): boolean {
  return /^\s*(?:\{|\[\s*(?:$|[-+.\d[\]{"/]|null|true|false|NaN|Infinity))/.test(text)
}

export class JsonParser implements TextParser {
  readonly blockEnds: readonly number[] = [comma, ...lineEndBytes]
  private readonly scanner = new DecimalScanner()
  private line = 1
  /** Counted only at the next token, so that a fault at the very end names the last line with one. */
  private lineEnds = 0
  private expected: Expected = 'a value'
  /** How many arrays are open. */
  private depth = 0
  private form: 'unknown' | 'vector' | 'rows' | 'entries' = 'unknown'
  /** Finished rows or entries, and the values so far in the one that is open. */
  private rows = 0
  private cells = 0
  private columns = 1
  private readonly values: NumberList
  private readonly entries: EntryList
  private readonly entry = new Float64Array(3)
  private field = ''
  private readonly fields: Record<string, number> = {}
  /** The entries that reach furthest down and right. The shape may come after them, so they are judged last. */
  private readonly furthest = [0, 1].map(() => ({ row: -1, column: -1, line: 0, number: 0 }))

  constructor(private readonly options: ReadOptions) {
    this.values = new NumberList(options)
    this.entries = new EntryList(options)
  }

  push(block: Buffer): void {
    for (let position = 0; position < block.length; ) {
      const byte = block[position] as number
      if (byte === space || byte === tab || isLineEnd(byte)) {
        if (isLineEnd(byte)) this.lineEnds++
        position = skipLineEnd(block, position)
        continue
      }
      this.line = this.lineEnds + 1
      position = this.takeToken(block, position, byte)
      if (position < 0) throw this.unexpected(block, ~position)
    }
  }

  end(): ReadResult {
    if (this.expected !== 'nothing more') {
      throw this.refuse('the JSON is truncated: a bracket is still open. Send all of it.')
    }
    const matrix =
      this.form === 'entries' ? this.finishEntries() : this.values.toMatrix(this.rows, this.columns)
    return resultOf(matrix, { format: 'json' })
  }

  /** Gives the position after the token, or `~position` if it has no place here. */
  private takeToken(block: Buffer, position: number, byte: number): number {
    switch (this.expected) {
      case 'a comma or a closing bracket':
        if (byte === comma) this.expected = this.depth === 0 ? 'a field name' : 'a value'
        else if (byte === closeArray && this.depth > 0) this.closeArray()
        else if (byte === closeObject && this.depth === 0) this.expected = 'nothing more'
        else return ~position
        return position + 1
      case 'a value':
      case 'a value or ]':
        return this.takeValue(block, position, byte)
      case 'a field name':
        return byte === doubleQuote ? this.takeFieldName(block, position) : ~position
      case 'a colon':
        if (byte !== colon) return ~position
        this.expected = 'a value'
        return position + 1
      default:
        return ~position
    }
  }

  private takeValue(block: Buffer, position: number, byte: number): number {
    if (byte === openArray) this.openArray()
    else if (byte === closeArray && this.expected === 'a value or ]') this.closeArray()
    else if (byte === openObject && this.form === 'unknown' && this.depth === 0) {
      this.form = 'entries'
      this.expected = 'a field name'
    } else {
      const end = this.scanner.scan(block, position, point)
      if (end < 0) return ~position
      this.takeNumber(this.scanner.value)
      this.expected = 'a comma or a closing bracket'
      return end
    }
    return position + 1
  }

  private takeFieldName(block: Buffer, position: number): number {
    const text = block.toString('utf8', position + 1, position + 200)
    const field = /^[^",\r\n]*/.exec(text)?.[0] ?? ''
    if (!sparseFields.includes(field)) throw this.refuse(unknownField(field))
    if (text[field.length] !== '"') return ~position
    if (field in this.fields) throw this.refuse(`"${field}" is given twice. Keep one.`)
    this.field = field
    this.fields[field] = Number.NaN
    this.expected = 'a colon'
    return position + field.length + 2
  }

  private takeNumber(value: number): void {
    if (this.depth === 2) {
      if (this.form === 'rows') this.values.push(value)
      else if (this.cells < 3) this.entry[this.cells] = value
      this.cells++
    } else if (this.depth === 1 && (this.form === 'vector' || this.form === 'unknown')) {
      this.form = 'vector'
      this.values.push(value)
      this.rows++
    } else if (this.depth === 0 && this.field !== 'entries') this.fields[this.field] = value
    else throw this.refuse(`found the number ${value} where an array belongs. ${jsonForms}`)
  }

  private openArray(): void {
    if (this.depth === 2 || this.form === 'vector' || (this.form === 'entries' && this.field !== 'entries')) {
      throw this.refuse(`found an array where a number belongs. ${jsonForms}`)
    }
    if (++this.depth === 2 && this.form === 'unknown') this.form = 'rows'
    this.cells = 0
    this.expected = 'a value or ]'
  }

  private closeArray(): void {
    if (this.depth === 2) {
      if (this.form === 'entries') this.takeEntry()
      else if (this.rows === 0) this.columns = this.cells
      else if (this.cells !== this.columns) throw this.refuse(raggedRow(this.cells, this.columns))
      this.rows++
    }
    this.expected =
      --this.depth === 0 && this.form !== 'entries' ? 'nothing more' : 'a comma or a closing bracket'
  }

  private takeEntry(): void {
    const row = this.entry[0]
    const column = this.entry[1]
    if (this.cells !== 3 || !isIndex(row, maxDimension) || !isIndex(column, maxDimension)) {
      throw this.refuse('an entry must be [row, column, value], with whole indices from 0.')
    }
    this.entries.push(row, column, this.entry[2] as number)
    const { furthest, line } = this
    if (row > (furthest[0]?.row as number)) furthest[0] = { row, column, line, number: this.entries.length }
    if (column > (furthest[1]?.column as number))
      furthest[1] = { row, column, line, number: this.entries.length }
  }

  private finishEntries(): Matrix {
    const { rows, columns } = shapeOf(this.fields, this.options)
    if (!('entries' in this.fields)) throw fault(this.options, `"entries" is missing. ${jsonForms}`)
    for (const { row, column, line, number } of this.furthest) {
      if (row < rows && column < columns) continue
      throw fault(this.options, entryOutOfRange(row, column, rows, columns), `line ${line}, entry ${number}`)
    }
    return this.entries.toMatrix(rows, columns)
  }

  private unexpected(block: Buffer, position: number): SluiceError {
    const text = block.toString('utf8', position, position + 200)
    const word = /^[^\s,[\]{}]+/.exec(text)?.[0]
    const found = word ?? text.charAt(0)
    if (/^[\]}]$/.test(found) && (this.expected === 'a value' || this.expected === 'a field name')) {
      return this.refuse(`expected ${this.expected} before ${found}. JSON allows no trailing comma.`)
    }
    if (word !== undefined && this.expected.startsWith('a value')) {
      return this.refuse(
        whyNotNumber(
          word,
          word.startsWith('"') ? `the text ${quote(word.replaceAll('"', ''))}` : quote(word),
        ),
      )
    }
    return this.refuse(`expected ${this.expected}, but found ${quote(found)}. ${jsonForms}`)
  }

  private refuse(cause: string): SluiceError {
    const item = this.depth === 0 ? '' : `, ${this.form === 'entries' ? 'entry' : 'row'} ${this.rows + 1}`
    return fault(this.options, cause, `line ${this.line}${item}`)
  }
}
