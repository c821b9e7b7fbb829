export interface Cell {
  /** Trimmed, and without its quotes. */
  readonly text: string
  readonly quoted: boolean
  /** Whether a space in it can only be grouping digits, and cannot be a delimiter that was overlooked. */
  readonly spacesGroup: boolean
  /** On the first cell of a run: the text of all its cells, each with its delimiter. */
  readonly run?: string
}

/**
 * Far into a wide row, so many plain numbers on end are kept as one text, a run. Each has a stand-in among the cells,
 * which is enough to find the layout. The first `runLength` cells of a row are always real.
 */
export const runLength = 256
const standIn: Cell = { text: '0', quoted: false, spacesGroup: false }
const runPatterns = new Map<string, RegExp>()

function runPattern(delimiter: string): RegExp {
  let pattern = runPatterns.get(delimiter)
  if (!pattern) {
    const number = (marks: string): string =>
      `[-+]?(?:\\d+(?:[${marks}]\\d*)?|[${marks}]\\d+)(?:[de][-+]?\\d+)?`
    const cell = `(?:${number(delimiter === ',' ? '.' : '.,')}|"${number('.,')}")`
    pattern = new RegExp(`(?: *${cell}${delimiter === ' ' ? '' : ' *'}[${delimiter}]){${runLength}}`, 'iy')
    runPatterns.set(delimiter, pattern)
  }
  return pattern
}

/** How many columns lie between this cell and the next that is real or starts a run. */
export function spanOf({ run }: Cell): number {
  return run === undefined ? 1 : runLength
}

/** The real cells of a run. */
export function splitRun(run: string, delimiter: string): readonly Cell[] {
  return splitRow({ number: 0, text: run }, delimiter).cells
}

/** A line of the file, or several if a quoted cell spans them. */
export interface Line {
  readonly number: number
  readonly text: string
}

export interface Row {
  readonly line: number
  /** Without the empty cells at the end, so an empty row has none. */
  readonly cells: readonly Cell[]
  /** With the empty cells at the end. */
  readonly fullWidth: number
}

/** A row off the fast path takes an object for each cell, so its width has to be bounded. */
export const maxCells: number = 2 ** 21

/** Stops once it is past `maxCells` cells. A space as the delimiter stands for any run of spaces and tabs. */
export function splitRow({ number, text }: Line, delimiter: string): Row {
  const bySpace = delimiter === ' '
  const line = bySpace ? text.trim().replaceAll('\t', ' ') : text
  const cells: Cell[] = []
  for (let start = 0; start <= line.length && cells.length <= maxCells; ) {
    // The cell after an empty one may be a row's name, though it is a number.
    if (cells.length % runLength === 0 && cells.at(-1)?.text) {
      const pattern = runPattern(delimiter)
      pattern.lastIndex = start
      if (pattern.test(line)) {
        cells.push({ ...standIn, run: line.slice(start, pattern.lastIndex) })
        for (let added = 1; added < runLength; added++) cells.push(standIn)
        start = pattern.lastIndex
        continue
      }
    }
    while (line[start] === ' ') start++
    const closing = line[start] === '"' ? findClosingQuote(line, start) : start
    const next = line.indexOf(delimiter, closing)
    const end = next < 0 ? line.length : next
    const raw = line.slice(start, end).trim()
    const quoted = closing > start && raw.length === closing - start + 1
    const spacesGroup = quoted || delimiter !== ','
    cells.push({ text: quoted ? raw.slice(1, -1).trim() : raw, quoted, spacesGroup })
    start = end + 1
  }
  const fullWidth = cells.length
  // A lone "" is how a missing value in a single column is written: an empty cell, not an empty row.
  if (fullWidth > 1 || !cells[0]?.quoted) while (cells.at(-1)?.text === '') cells.pop()
  return { line: number, cells, fullWidth }
}

/** Gives `opening` itself if the quote is never closed. */
function findClosingQuote(text: string, opening: number): number {
  let closing = text.indexOf('"', opening + 1)
  while (closing >= 0 && text[closing + 1] === '"') closing = text.indexOf('"', closing + 2)
  return closing < 0 ? opening : closing
}

/** Whether a quoted cell is still open at the end of the text. A quote inside a cell, as in `5" pipe`, opens none. */
export function endsInsideQuotes(text: string): boolean {
  for (let at = text.indexOf('"'); at >= 0; at = text.indexOf('"', at + 1)) {
    if (at > 0 && !',;\t| '.includes(text.charAt(at - 1))) continue
    const closing = findClosingQuote(text, at)
    if (closing === at) return true
    at = closing
  }
  return false
}

export const spreadsheetError = /^#(?:N\/A|DIV\/0!|VALUE!|NUM!|REF!|NAME\?|NULL!|NV\b|[A-Z]+!)/

export function isComment(text: string): boolean {
  const start = text.trimStart()
  return start.startsWith('%') || (start.startsWith('#') && !spreadsheetError.test(start))
}
