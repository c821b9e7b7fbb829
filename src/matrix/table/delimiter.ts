import { type Line, splitRow } from './cells.js'
import { kindOf } from './spelling.js'

/** The earlier wins a tie, because the later ones also occur inside numbers and labels. */
const candidates = ['\t', ';', '|', ',', ' ']
const judgedLines = 20
const judgedCharacters = 4096

/** Excel's way to name the delimiter in a first line, `sep=;`. */
export function declaredDelimiter(text: string): string | undefined {
  return /^"?sep=([\t;|, ])/i.exec(text)?.[1]
}

/** The delimiter that cuts the rows most cleanly into numbers. Early rows count only if they cannot be titles. */
export function sniffDelimiter(sample: readonly Line[]): string {
  const withDigits = sample
    .map(({ number, text }) => ({ number, text: text.slice(0, judgedCharacters) }))
    .filter(({ text }) => /\d/.test(text))
  const late = withDigits.splice(-Math.min(judgedLines, Math.ceil(withDigits.length / 2)))
  const early = withDigits.slice(0, judgedLines).filter(({ text }) => /^[-+\d\s.,;|"e]*$/i.test(text))
  const lines = [...early, ...late]
  const scores = candidates.map((delimiter) => lines.reduce((sum, line) => sum + score(line, delimiter), 0))
  const best = Math.max(...scores)
  return best === 0 ? ',' : (candidates[scores.indexOf(best)] as string)
}

/** The share of the would-be values that are numbers; 0 if the delimiter does not occur. */
function score(line: Line, delimiter: string): number {
  const { cells, fullWidth } = splitRow(line, delimiter)
  // A tab at the end of a line is as likely to be stray as to be a delimiter.
  if ((delimiter === '\t' ? cells.length : fullWidth) < 2) return 0
  const kinds = (line.text.length === judgedCharacters ? cells.slice(0, -1) : cells).map(kindOf)
  const numbers = kinds.filter((kind) => kind === 'number').length
  return numbers === 0 ? 0 : numbers / (numbers + kinds.filter((kind) => kind === 'broken').length)
}
