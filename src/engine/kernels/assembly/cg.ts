// The vectors here are padded with zeros to whole blocks, and `start` is the first row of a block. A dot product is
// kept as one sum for each block, so that its order of addition is the same however the blocks are shared out.

import { addLanes, addProduct } from './lanes'

/** As `blockRows` in kinds/cg.ts. */
const blockRows: usize = 32
const blockBytes: usize = blockRows * 8

/** Each block's part of left · right. */
export function blockDots(left: usize, right: usize, sums: usize, start: usize, end: usize): void {
  for (let block = start << 3; block < end << 3; block += blockBytes) {
    let total = f64x2.splat(0)
    for (let offset = block; offset < block + blockBytes; offset += 32) {
      total = addProduct(total, v128.load(left + offset), v128.load(right + offset))
      total = addProduct(total, v128.load(left + offset, 16), v128.load(right + offset, 16))
    }
    store<f64>(sums + block / blockRows, addLanes(total))
  }
}

/** direction = inverse × residual + beta × direction */
export function nextDirection(
  beta: f64,
  residual: usize,
  inverse: usize,
  direction: usize,
  start: usize,
  end: usize,
): void {
  const betas = f64x2.splat(beta)
  for (let offset = start << 3; offset < end << 3; offset += 16) {
    const preconditioned = f64x2.mul(v128.load(inverse + offset), v128.load(residual + offset))
    v128.store(direction + offset, addProduct(preconditioned, betas, v128.load(direction + offset)))
  }
}

/** x += alpha × direction and residual −= alpha × image, with each block's part of r · (inverse × r) and of r · r. */
export function advance(
  alpha: f64,
  direction: usize,
  image: usize,
  inverse: usize,
  x: usize,
  residual: usize,
  weighted: usize,
  squares: usize,
  start: usize,
  end: usize,
): void {
  const alphas = f64x2.splat(alpha)
  for (let block = start << 3; block < end << 3; block += blockBytes) {
    let weightedTotal = f64x2.splat(0)
    let squaresTotal = weightedTotal
    for (let offset = block; offset < block + blockBytes; offset += 16) {
      v128.store(x + offset, addProduct(v128.load(x + offset), alphas, v128.load(direction + offset)))
      const rest = f64x2.sub(v128.load(residual + offset), f64x2.mul(alphas, v128.load(image + offset)))
      v128.store(residual + offset, rest)
      const square = f64x2.mul(rest, rest)
      weightedTotal = addProduct(weightedTotal, square, v128.load(inverse + offset))
      squaresTotal = f64x2.add(squaresTotal, square)
    }
    store<f64>(weighted + block / blockRows, addLanes(weightedTotal))
    store<f64>(squares + block / blockRows, addLanes(squaresTotal))
  }
}
