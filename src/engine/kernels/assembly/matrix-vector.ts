import { addLanes, addProduct } from './lanes'

/** Ends a row's sum with its values from the byte `offset` on. */
function finishRow(total: v128, row: usize, x: usize, offset: usize, length: usize): f64 {
  const end = length << 3
  for (; offset + 16 <= end; offset += 16)
    total = addProduct(total, v128.load(row + offset), v128.load(x + offset))
  return offset < end ? addLanes(total) + load<f64>(row + offset) * load<f64>(x + offset) : addLanes(total)
}

/** Four rows, `gap` bytes apart, share each load of x. More are slower on a matrix that fits the cache. */
function fourRows(first: usize, gap: usize, length: usize, x: usize, y: usize, yGap: usize): void {
  let total0 = f64x2.splat(0)
  let total1 = total0
  let total2 = total0
  let total3 = total0
  const done = (length >> 2) << 5
  for (let next = x, cell = first; next < x + done; next += 32, cell += 32) {
    const left = v128.load(next)
    const right = v128.load(next, 16)
    let row = cell
    total0 = addProduct(addProduct(total0, v128.load(row), left), v128.load(row, 16), right)
    row += gap
    total1 = addProduct(addProduct(total1, v128.load(row), left), v128.load(row, 16), right)
    row += gap
    total2 = addProduct(addProduct(total2, v128.load(row), left), v128.load(row, 16), right)
    row += gap
    total3 = addProduct(addProduct(total3, v128.load(row), left), v128.load(row, 16), right)
  }
  store<f64>(y, finishRow(total0, first, x, done, length))
  store<f64>(y + yGap, finishRow(total1, first + gap, x, done, length))
  store<f64>(y + 2 * yGap, finishRow(total2, first + 2 * gap, x, done, length))
  store<f64>(y + 3 * yGap, finishRow(total3, first + 3 * gap, x, done, length))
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
  // One row from each quarter, so that the processor sees four long streams to prefetch, not many short ones.
  const quarter = (end - start) >> 2
  for (let row = start; row < start + quarter; row++)
    fourRows(a + row * rowBytes, quarter * rowBytes, length, x, y + (row << 3), quarter << 3)
  for (let row = start + 4 * quarter; row < end; row++)
    store<f64>(y + (row << 3), finishRow(f64x2.splat(0), a + row * rowBytes, x, 0, length))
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
