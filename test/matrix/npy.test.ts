import { expect, test } from 'vitest'
import { npy, outcome, read, rowsOf } from './support.js'

const header = (type, shape, order = 'False') =>
  `{'descr': '${type}', 'fortran_order': ${order}, 'shape': ${shape}, }`
const doubles = (...values) => Float64Array.from(values).buffer

test.each([
  ['C order', npy(header('<f8', '(2, 2)'), doubles(1, 2, 3, 4)), '[[1,2],[3,4]]'],
  ['Fortran order', npy(header('|u1', '(2, 3)', 'True'), [1, 2, 3, 4, 5, 6], 2), '[[1,3,5],[2,4,6]]'],
  ['a big-endian vector', npy(header('>i2', '(2,)'), [1, 0, 255, 254], 3), '[[256],[-2]]'],
  ["Python 2's long sizes", npy(header('<f8', '(1L, 1L)'), doubles(7)), '[[7]]'],
])('reads %s, cut inside its items', async (_, content, rows) => {
  expect(rowsOf((await read(content, {}, [3])).matrix)).toEqual(JSON.parse(rows))
})

test.each([
  [npy(header('<c16', '(1,)')), 'complex values'],
  [npy(header('|O', '(1,)')), 'the type "|O" is not supported'],
  [npy("{'descr': [('x', '<f8')], 'fortran_order': False, 'shape': (1,), }"), 'the array holds records'],
  [npy(header('<f8', '(1, 1, 1)')), 'the array has 3 dimensions'],
  [npy(header('<f8', '()')), 'the array has 0 dimensions'],
  [npy(header('<f8', '(0, 2)')), 'the matrix is empty'],
  [npy(header('<f8', '(1,)'), doubles(1), 4), 'version 4 is unknown'],
  [npy('{}'), 'missing or damaged'],
  [npy(header('<f8', '(2,)')).subarray(0, 30), '.npy header: the file is truncated'],
  [npy(header('<f8', '(2,)'), doubles(1)), 'it has 8 of 16 bytes'],
  [npy(header('<f8', '(1,)'), doubles(1, 2)), 'more data follows'],
  [npy(header('<f8', '(2, 2)', 'True'), doubles(1, Number.NaN, 3, 4)), 'row 2, column 1: NaN is not finite'],
])('refuses an unusable array (%#)', async (content, message) => {
  expect(await outcome(content)).toContain(message)
})
