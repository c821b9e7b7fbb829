import { expect, it } from 'vitest'
import { outcome, read, readRows, rowsOf } from './support.js'

const wide = (cell, width = 1000) => Array.from({ length: width }, (_, column) => cell(column))
const rows = [wide((column) => column - 300), wide((column) => (column < 700 ? column : column / 16))]
const text = (table, delimiter) => table.map((row) => row.join(delimiter)).join('\n')

it.each([',', ', ', ';', '\t', ' ', '|'])('reads wide rows parted by %j', async (delimiter) => {
  expect(await readRows(text(rows, delimiter))).toEqual(rows)
})

it('reads wide rows with decimal commas, bare or quoted', async () => {
  expect(await readRows(text(rows, ';').replaceAll('.', ','))).toEqual(rows)
  const quoted = rows.map((row) => row.map((value) => `"${String(value).replace('.', ',')}"`))
  expect(await readRows(text(quoted, ','))).toEqual(rows)
})

it('skips the heading and the labels of a wide table', async () => {
  for (const heading of [wide((column) => `x${column}`), wide((column) => column)]) {
    const table = [['', ...heading], ...rows.map((row, index) => [index, ...row])]
    const { matrix, reading } = await read(text(table, ','))
    expect(rowsOf(matrix)).toEqual(rows)
    expect(reading).toMatchObject({ skippedRows: 1, skippedColumns: 1 })
  }
})

it('lets a number far into a row settle the decimal mark', async () => {
  const row = wide((column) => ({ 3: '1,234', 600: '0,5' })[column] ?? 1)
  const [values] = await readRows(row.join('\t'))
  expect([values[3], values[600]]).toEqual([1.234, 0.5])
})

it.each([
  ['', 'the cell is empty'],
  ['1e999', '"1e999" is too large'],
  ['NaN', '"NaN" is not finite'],
])('names the column of %j far into a row', async (cell, cause) => {
  const row = wide((column) => (column === 600 ? cell : 1.5))
  expect(await outcome(row.join(','))).toContain(`line 1, column 601: ${cause}`)
})
