import { addLanes, addProduct } from './lanes'

/**
 * Writes to `total` the x and y of the sum, over all bodies, of mass / (d² + softening²) toward each from `body`.
 * The arrays are padded to an even length with a body of no mass.
 */
export function pull(
  x: usize,
  y: usize,
  mass: usize,
  count: usize,
  body: usize,
  softeningSquared: f64,
  total: usize,
): void {
  const ownX = v128.load64_splat(x + (body << 3))
  const ownY = v128.load64_splat(y + (body << 3))
  const softening = f64x2.splat(softeningSquared)
  const zeros = f64x2.splat(0)
  let totalX = zeros
  let totalY = zeros
  for (let offset: usize = 0; offset < count << 3; offset += 16) {
    const towardX = f64x2.sub(v128.load(x + offset), ownX)
    const towardY = f64x2.sub(v128.load(y + offset), ownY)
    const squared = addProduct(f64x2.mul(towardX, towardX), towardY, towardY)
    const divisor = f64x2.mul(f64x2.add(squared, softening), f64x2.sqrt(squared))
    // No line joins a body to itself or to another at the same point, so there is no force.
    const strength = v128.and(f64x2.div(v128.load(mass + offset), divisor), f64x2.ne(divisor, zeros))
    totalX = addProduct(totalX, strength, towardX)
    totalY = addProduct(totalY, strength, towardY)
  }
  store<f64>(total, addLanes(totalX))
  store<f64>(total, addLanes(totalY), 8)
}
