import { addLanes, addProduct } from './lanes'

/** Ends a row's sum with the value left over when the length is odd. */
function finishRow(total: v128, row: usize, x: usize, length: usize): f64 {
  const last = (length - 1) << 3
  return length & 1 ? addLanes(total) + load<f64>(row + last) * load<f64>(x + last) : addLanes(total)
}

/** Four rows share each load of x. Six or eight are a third slower on a matrix that fits the cache. */
function fourRows(first: usize, rowBytes: usize, length: usize, x: usize, y: usize): void {
  let total0 = f64x2.splat(0)
  let total1 = total0
  let total2 = total0
  let total3 = total0
  const pairsEnd = x + ((length >> 1) << 4)
  for (let next = x, cell = first; next < pairsEnd; next += 16, cell += 16) {
    const pair = v128.load(next)
    total0 = addProduct(total0, v128.load(cell), pair)
    total1 = addProduct(total1, v128.load(cell + rowBytes), pair)
    total2 = addProduct(total2, v128.load(cell + 2 * rowBytes), pair)
    total3 = addProduct(total3, v128.load(cell + 3 * rowBytes), pair)
  }
  store<f64>(y, finishRow(total0, first, x, length))
  store<f64>(y + 8, finishRow(total1, first + rowBytes, x, length))
  store<f64>(y + 16, finishRow(total2, first + 2 * rowBytes, x, length))
  store<f64>(y + 24, finishRow(total3, first + 3 * rowBytes, x, length))
}

function oneRow(row: usize, length: usize, x: usize): f64 {
  let total = f64x2.splat(0)
  const pairsEnd = (length >> 1) << 4
  for (let offset: usize = 0; offset < pairsEnd; offset += 16) {
    total = addProduct(total, v128.load(row + offset), v128.load(x + offset))
  }
  return finishRow(total, row, x, length)
}

/** y = A x for the rows from `start` to `end`, using the first `length` of each row's `stride` values. */
export function denseRows(
  a: usize,
  stride: usize,
  length: usize,
  x: usize,
  y: usize,
  start: usize,
  end: usize,
): void {
  const rowBytes = stride << 3
  let row = start
  for (; row + 4 <= end; row += 4) fourRows(a + row * rowBytes, rowBytes, length, x, y + (row << 3))
  for (; row < end; row++) store<f64>(y + (row << 3), oneRow(a + row * rowBytes, length, x))
}

/** y = A x for the rows from `start` to `end` of a matrix in compressed sparse rows. */
export function sparseRows(
  rowStarts: usize,
  columnIndices: usize,
  values: usize,
  x: usize,
  y: usize,
  start: usize,
  end: usize,
): void {
  const first = load<u32>(rowStarts + (start << 2))
  let index = columnIndices + (first << 2)
  let value = values + (first << 3)
  for (let row = start; row < end; row++) {
    const rowEnd = columnIndices + (load<u32>(rowStarts + (row << 2), 4) << 2)
    let total: f64 = 0
    for (; index + 4 < rowEnd; index += 8, value += 16) {
      total += load<f64>(value) * load<f64>(x + (load<u32>(index) << 3))
      total += load<f64>(value, 8) * load<f64>(x + (load<u32>(index, 4) << 3))
    }
    if (index < rowEnd) {
      total += load<f64>(value) * load<f64>(x + (load<u32>(index) << 3))
      index += 4
      value += 8
    }
    store<f64>(y + (row << 3), total)
  }
}
