import { quote } from '../../errors.js'
import { isLineEnd } from '../ascii.js'
import { parseDecimal, whyNotNumber } from '../decimal.js'
import { raggedRow } from '../json.js'
import { NumberList } from '../number-list.js'
import { fault, type ReadOptions, type ReadResult, resultOf } from '../reading.js'
import type { TextParser } from '../text.js'

export class TableParser implements TextParser {
  readonly endsBlock = isLineEnd
  private readonly values: NumberList
  private line = 0
  private columns = 0

  constructor(private readonly options: ReadOptions) {
    this.values = new NumberList(options)
  }

  push(block: Buffer): void {
    for (const text of block
      .toString()
      .split(/\r\n?|\n/)
      .slice(0, -1)) {
      const place = `line ${++this.line}`
      if (text.trim() === '') continue
      const cells = text.trim().split(/\s*,\s*|\s+/)
      this.columns ||= cells.length
      if (cells.length !== this.columns)
        throw fault(this.options, raggedRow(cells.length, this.columns), place)
      for (const cell of cells) {
        const value = parseDecimal(cell)
        if (Number.isNaN(value)) throw fault(this.options, whyNotNumber(cell, quote(cell)), place)
        this.values.push(value)
      }
    }
  }

  end(): ReadResult {
    return resultOf(this.values.toMatrix(this.values.length / (this.columns || 1), this.columns), {
      format: 'csv',
    })
  }
}
