import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { anyChunkSizes, anyRows, outcome, read, readRows, rowsOf, seeded } from './support.js'

describe('gives the same matrix as a clean file', () => {
  test.each([
    ['commas', '1.5,-2\n3,1234.5\n', { delimiter: ',', decimalMark: '.', skippedRows: 0, skippedColumns: 0 }],
    ['tabs', '1.5\t-2\n3\t1234.5', { delimiter: '\t' }],
    ['aligned spaces', '  1.5     -2 \n  3 \t 1234.5\n', { delimiter: ' ' }],
    ['bars', '1.5|-2\r3|1234.5\r', { delimiter: '|' }],
    ['padding', '1.5 ,\t-2\t\n 3, 1234.5\t\n', { delimiter: ',' }],
    ['decimal commas', '1,5;-2\r\n3;1234,5\r\n', { delimiter: ';', decimalMark: ',' }],
    ['decimal commas between spaces', '1,5 -2\n3 1234,5\n', { delimiter: ' ', decimalMark: ',' }],
    ['quoted decimal commas', '"1,5",-2\n3,"1234,5"\n', { delimiter: ',', decimalMark: ',' }],
    ['semicolons with points', '1.5;-2\n3;1234.5\n', { delimiter: ';', decimalMark: '.' }],
    ['thousands by comma', '1.5,-2\n3,"1,234.5"\n', { decimalMark: '.' }],
    ['thousands by point', '1,5;-2\n3;1.234,5\n', { decimalMark: ',' }],
    ['thousands by space', '1,5;-2\n3;1\u202f234,5\n', { decimalMark: ',' }],
    ['typographic signs and digits', '１．５,\u22122\n3,1234.5\n', { skippedColumns: 0 }],
    ['a declared delimiter', 'sep=;\n1.5;-2\n3;1234.5\n', { skippedRows: 1 }],
    ['trailing separators', '1.5,-2,,\n3,1234.5,\n', { skippedColumns: 0 }],
    ['empty rows and comments', '# note\n\n1.5,-2\n,\n % more\n3,1234.5\n\n\x1a', { skippedRows: 6 }],
    ['a title and a header', 'Run 5, 2024, final\n\nx,y\n1.5,-2\n3,1234.5\n', { skippedRows: 3 }],
    ['a title between spaces', 'Loads in test 7\n1.5 -2\n3 1234.5\n', { skippedRows: 1 }],
    ['a header over two lines', '"load\n(kN)","5"" pipe"\n1.5,-2\n3,1234.5\n', { skippedRows: 1 }],
    ['labels', 'name,x,y\n"Rome, IT",1.5,-2\n3rd,3,1234.5\n', { skippedRows: 1, skippedColumns: 1 }],
    ['labels under numbered columns', ',2020,2021\na,1.5,-2\nb,3,1234.5\n', { skippedColumns: 1 }],
    ['dates as labels', '2024-01-01,1.5,-2\n2024-01-02,3,1234.5\n', { skippedColumns: 1 }],
    ['two columns of labels', 'a;b;1,5;-2\nc;d;3;1234,5\n', { skippedColumns: 2 }],
    ['labels at the end', '1.5,-2,red\n3,1234.5,blue\n', { skippedColumns: 1 }],
    ['an empty margin', ',x,y\n,1.5,-2\n,3,1234.5\n', { skippedColumns: 1 }],
    ['a pandas index', ',0,1\n0,1.5,-2\n1,3,1234.5\n', { skippedRows: 1, skippedColumns: 1 }],
    ["R's write.csv", '"","V1","V2"\n"1",1.5,-2\n"2",3,1234.5\n', { skippedColumns: 1 }],
    ["R's write.table", '"V1" "V2"\n"1" 1.5 -2\n"2" 3 1234.5\n', { skippedColumns: 1 }],
    ['a title in brackets', '[kg]\n1.5,-2\n3,1234.5\n', { skippedRows: 1 }],
    ['a code page', Buffer.from('Größe;µ\n1,5;-2\n3;1\xa0234,5\n', 'latin1'), { encoding: 'legacy' }],
  ])('with %s', async (_, content, how) => {
    const { matrix, reading } = await read(content)
    expect(JSON.stringify(rowsOf(matrix))).toBe('[[1.5,-2],[3,1234.5]]')
    expect(reading).toMatchObject({ format: 'csv', rows: 2, columns: 2, nonzeros: 4, ...how })
  })
})

test.each([
  ['7', '[[7]]'],
  ['1,2,3', '[[1,2,3]]'],
  ['right side\n1\n2.5\n', '[[1],[2.5]]'],
  ['sep=;\n1,5\n2\n', '[[1.5],[2]]'],
  ['sep=,\nb\n1,5\n', '[[1,5]]'],
  ['1,234\n5,678\n', '[[1,234],[5,678]]'],
  ['1.234\t5\n', '[[1.234,5]]'],
  ['1,234;5\n', '[[1.234,5]]'],
  ['1.234;0.5\n', '[[1.234,0.5]]'],
  ['1.234;2.000,5\n', '[[1234,2000.5]]'],
])('reads %j as %s', async (content, rows) => {
  expect(await readRows(content)).toEqual(JSON.parse(rows))
})

test.each([
  ['1.234;5\n', 'line 1, column 1: "1.234" is ambiguous'],
  ['0,5;1.234\n', 'line 1, column 2: "1.234" is ambiguous'],
  ['5\t1,234\n', 'line 1, column 2: "1,234" is ambiguous'],
  ['5,"1,234"\n', 'Write 1,2340 for the fraction, or 1234 for the whole number'],
  ['b\n1,5\n2,25\n', 'line 2: "1,5" is ambiguous'],
  ['1,5\n2,05\n', 'line 2: "2,05" is ambiguous'],
  ['1,5\n2\n3,5\n', 'If this is one column with decimal commas, add a first line "sep=;"'],
  ['1,5;2\n3;4.5\n', 'line 2, column 2: "4.5" does not fit: line 1 shows that the decimal mark is a comma'],
  ['1\n2 300\n4\n5\n', 'line 2: the row has 2 cells, but line 1 has 1'],
  ['1,2\n3,4,5\n', 'line 2: the row has 3 cells, but line 1 has 2'],
  ['1,2,3\n4,,6\n', 'line 2, column 2: the cell is empty'],
  ['1,2,3\n4,5,\n', 'line 2, column 3: the cell is empty'],
  ['1,2,\n4,5,6\n', 'line 1, column 3: the cell is empty'],
  [',2,3\n4,5,6\n', 'line 1, column 1: the cell is empty'],
  ['x,y,z\n1,2,\n4,5,\n', 'line 2, column 3: the cell is empty'],
  ['1\n""\n3\n', 'line 2, column 1: the cell is empty'],
  ['l,2\n3,4\n', 'line 1, column 1: "l" is not a number, but line 2 has a value'],
  ['1,2,x\n', 'line 1, column 3: "x" is not a number'],
  ['about 1.5\n2\n', 'line 1, column 1: "about 1.5" is not a number'],
  ['1O\n2\n', 'line 1, column 1: "1O" is not a number'],
  ['NaN,NaN\n1,2\n', 'line 1, column 1: "NaN" is not finite'],
  ['a,NaN\nb,2\n', 'line 1, column 2: "NaN" is not finite'],
  ['#DIV/0!,1\n2,3\n', 'line 1, column 1: "#DIV/0!" is not a number'],
  ['$5,1\n$6,2\n', 'line 1, column 1: "$5" is not a number'],
  ['(1+2j),(3+0j)\n', 'complex values are not supported'],
  ['a,1\nb,2\nTotal,3\n', 'line 3: "Total" looks like a row of totals'],
  ['1,2\n"3,4\n', 'line 2: a quote is opened and never closed'],
  ['x,y\n', 'found no numbers: it starts with "x"'],
  ['', 'found no numbers: it is empty'],
])('refuses %j', async (content, message) => {
  const refusal = await outcome(content)
  expect(refusal).toMatch(/^invalid: a \(file\)/)
  expect(refusal).toContain(message)
})

describe('far into a file', () => {
  const many = (line) => `${line}\r\n`.repeat(1500)

  test.each([
    [`${many('1,2')}3,x`, 'line 1501, column 2: "x" is not a number'],
    [`${many('1,2')}3`, 'line 1501: the row has 1 cell'],
    [`${many('1;2')}3;1.234`, 'line 1501, column 2: "1.234" is ambiguous'],
    [`${many('1,5;2')}3;4.5`, 'line 1501, column 2: "4.5" does not fit'],
    [`${many('a,2')}3,4`, 'but line 1501 has a value in this column'],
    [`${many('a,2')}Sum,3000\n\n`, 'line 1501: "Sum" looks like a row of totals'],
  ])('a fault still has its line (%#)', async (content, message) => {
    expect(await outcome(content)).toContain(message)
  })

  test('the first fraction settles the decimal mark', async () => {
    expect((await readRows(`${many('1\t2')}0,5\t1,234`)).at(-1)).toEqual([0.5, 1.234])
  })

  test('rows read as they do at its start, in any style', async () => {
    const style = fc.record({
      marks: fc.constantFrom(',.', ';,', ';.', '\t.', '\t,', ' .', ' ,', '|.'),
      quote: fc.constantFrom('', '"'),
      label: fc.constantFrom('', 'a', 'é', '"b, c"', '"d""e"'),
      padding: fc.constantFrom('', ' '),
      trailing: fc.boolean(),
      lineEnd: fc.constantFrom('\n', '\r\n', '\r'),
    })
    const property = fc.asyncProperty(
      anyRows(undefined, 2),
      style,
      anyChunkSizes,
      async (some, how, sizes) => {
        const [delimiter, mark] = how.marks
        const rows = [some[0].map(() => 0.5), ...some.map((row) => row.map((value) => value + 0))]
        const lines = rows.map((row) => {
          const cells = row.map((value) => how.quote + String(value).replace('.', mark) + how.quote)
          const all = [...(how.label ? [how.label] : []), ...cells, ...(how.trailing ? [''] : [])]
          return all.join(how.padding + delimiter + how.padding) + how.lineEnd
        })
        const content = lines.join('') + lines[0].repeat(1000) + lines.join('')
        const found = rowsOf((await read(content, {}, [...sizes, 2000])).matrix)
        expect([found.slice(0, rows.length), found.slice(rows.length + 1000)]).toEqual([rows, rows])
      },
    )
    await fc.assert(property, { ...seeded, numRuns: 40 })
  })
})

test('refuses a row of millions of cells', async () => {
  expect(await outcome(`sep=,\n${','.repeat(2 ** 21)}1`)).toContain('line 2: a row has at most 2097152 cells')
})
