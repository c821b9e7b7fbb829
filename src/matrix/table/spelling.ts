// How people and spreadsheets spell numbers: either decimal mark, and digits grouped in threes.
import { quote } from '../../errors.js'
import { parseDecimal, whyNotNumber } from '../decimal.js'
import { fault, type ReadOptions } from '../reading.js'
import { type Cell, splitRun, spreadsheetError } from './cells.js'

export type Mark = '.' | ','

const markNames = { '.': 'point', ',': 'comma' } as const
const groupedDigits = /^[-+]?[1-9]\d{0,2}([.,'’ \u00a0\u2009\u202f])\d{3}(?:\1\d{3}){0,20}(?!\d)/

/** The minus sign, and the full-width signs and digits of East Asian keyboards. */
const typographic = /[\u2212\uff0b-\uff19]/g

function toAscii(character: string): string {
  return character === '\u2212' ? '-' : character.normalize('NFKC')
}

function otherMark(mark: Mark): Mark {
  return mark === '.' ? ',' : '.'
}

/** The cell's value if `mark` is the decimal mark, or NaN if it is then no number. */
function valueWith(cell: Cell, mark: Mark): number {
  let text = cell.text.replace(typographic, toAscii)
  const [whole = '', separator = mark] = groupedDigits.exec(text) ?? []
  if (separator !== mark && (separator !== ' ' || cell.spacesGroup)) {
    text = whole.replaceAll(separator, '') + text.slice(whole.length)
  }
  return text.includes(otherMark(mark)) ? Number.NaN : parseDecimal(text.replace(',', '.'))
}

/** A `broken` cell was meant as a value, so it must never be skipped as a label or a heading. */
export type Kind = 'empty' | 'number' | 'broken' | 'label'

const missingValue = /^[-+]?(?:nan|inf|infinity|na|n\/a|null|none|true|false|∞|[-–—?.]{1,2})$/i
const dateTimeOrOrdinal = /^(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|\d{4}-\d\d$|\d\d?:\d\d|\d+(?:st|nd|rd|th)\b)/
const startsLikeNumber = /^(?:(?:about|approx\.?|ca\.|circa) )?['"(=<>~≈]{0,2}[-+−–]?[$€£¥]?\s?[-+.,]?\p{Nd}/u

/** Such as `x12` or `col_3`, of which a wide heading has many. */
const plainLabel = /^[a-z]+[_.]?\d+$/i

export function kindOf(cell: Cell): Kind {
  const { text } = cell
  if (text === '') return 'empty'
  if (plainLabel.test(text)) return 'label'
  if (!Number.isNaN(valueWith(cell, '.')) || !Number.isNaN(valueWith(cell, ','))) return 'number'
  if (missingValue.test(text) || spreadsheetError.test(text)) return 'broken'
  const isProse = /\s\p{L}{3}/u.test(text)
  return startsLikeNumber.test(text) && !isProse && !dateTimeOrOrdinal.test(text) ? 'broken' : 'label'
}

/** Holds a file to one decimal mark, and refuses a number such as `1.234` when the file leaves its meaning open. */
export class Spelling {
  mark: Mark | undefined
  private markLine = 0
  /** Whether some number, such as `1.234,5`, has shown that the other mark groups digits. */
  private groupsByMark = false
  private readonly usualMark: Mark

  constructor(
    private readonly delimiter: string,
    private readonly options: ReadOptions,
  ) {
    this.usualMark = delimiter === ';' ? ',' : '.'
  }

  /** Takes note of a cell that is a number under only one mark. */
  learn(cell: Cell, line: number): void {
    if (cell.run !== undefined && this.mayTeach(cell.run))
      for (const real of splitRun(cell.run, this.delimiter)) this.learn(real, line)
    if (this.mark !== undefined && !cell.text.includes(otherMark(this.mark))) return
    if (!/[.,]/.test(cell.text)) return
    const fitsPoint = !Number.isNaN(valueWith(cell, '.'))
    if (fitsPoint === !Number.isNaN(valueWith(cell, ','))) return
    const mark = fitsPoint ? '.' : ','
    this.settle(mark, line)
    if (mark === this.mark && cell.text.includes(otherMark(mark))) this.groupsByMark = true
  }

  read(cell: Cell, line: number, column: number): number {
    this.learn(cell, line)
    const mark = this.mark ?? this.usualMark
    const value = valueWith(cell, mark)
    if (!Number.isNaN(value) && (this.groupsByMark || !cell.text.includes(otherMark(mark)))) {
      if (cell.text.includes(mark)) this.settle(mark, line)
      return value
    }
    throw fault(this.options, this.whyUnreadable(cell, mark), `line ${line}, column ${column + 1}`)
  }

  /** With only the usual mark in it, a run is read the same whether or not that mark is settled. */
  private mayTeach(run: string): boolean {
    if (this.mark !== undefined) return false
    return run.includes(this.delimiter === ',' ? '"' : otherMark(this.usualMark))
  }

  private settle(mark: Mark, line: number): void {
    if (this.mark !== undefined) return
    this.mark = mark
    this.markLine = line
  }

  private whyUnreadable(cell: Cell, mark: Mark): string {
    const { text } = cell
    if (text === '') return 'the cell is empty. Write 0 if it is zero.'
    const other = otherMark(mark)
    const asFraction = valueWith(cell, other)
    if (Number.isNaN(asFraction)) return whyNotNumber(text, quote(text))
    const asGrouped = valueWith(cell, mark)
    if (Number.isNaN(asGrouped)) {
      const conflict = `line ${this.markLine} shows that the decimal mark is a ${markNames[mark]}`
      return `${quote(text)} does not fit: ${conflict}. Use one decimal mark throughout.`
    }
    const fraction = this.mark === undefined ? `${text}0` : text.replace(other, mark)
    return (
      `${quote(text)} is ambiguous: the ${markNames[other]} could mark decimals or thousands. ` +
      `Write ${fraction} for the fraction, or ${asGrouped} for the whole number.`
    )
  }
}
