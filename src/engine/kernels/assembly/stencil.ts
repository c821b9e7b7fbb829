import { addProduct } from './lanes'

/** Sets `length` cells of `target`, each to the weighted sum of the cells at `offsets` (in bytes) from its twin in `source`. */
export function stencilRow(
  source: usize,
  target: usize,
  length: usize,
  offsets: usize,
  weights: usize,
  taps: usize,
): void {
  const end = length << 3
  let cell: usize = 0
  for (; cell + 64 <= end; cell += 64) {
    let total0 = f64x2.splat(0)
    let total1 = total0
    let total2 = total0
    let total3 = total0
    for (let tap: usize = 0; tap < taps; tap++) {
      const weight = v128.load64_splat(weights + (tap << 3))
      const from = source + cell + load<usize>(offsets + (tap << 2))
      total0 = addProduct(total0, weight, v128.load(from))
      total1 = addProduct(total1, weight, v128.load(from, 16))
      total2 = addProduct(total2, weight, v128.load(from, 32))
      total3 = addProduct(total3, weight, v128.load(from, 48))
    }
    v128.store(target + cell, total0)
    v128.store(target + cell, total1, 16)
    v128.store(target + cell, total2, 32)
    v128.store(target + cell, total3, 48)
  }
  for (; cell < end; cell += 8) {
    let total: f64 = 0
    for (let tap: usize = 0; tap < taps; tap++) {
      total += load<f64>(weights + (tap << 3)) * load<f64>(source + cell + load<usize>(offsets + (tap << 2)))
    }
    store<f64>(target + cell, total)
  }
}
