import { addLanes, addProduct } from './lanes'

/**
 * For every pair of a body in the first block and one in the second, adds `share` × mass / (d² + softening²) toward
 * the other to the pull on each. `bodies` holds x, y and mass, and the two `pulls` hold x and y, in rows of `stride`
 * values. The second block has an even length.
 */
export function attract(
  bodies: usize,
  stride: usize,
  firstStart: usize,
  firstEnd: usize,
  firstPulls: usize,
  secondStart: usize,
  secondEnd: usize,
  secondPulls: usize,
  softeningSquared: f64,
  share: f64,
): void {
  const rowBytes = stride << 3
  const y = bodies + rowBytes
  const mass = y + rowBytes
  const softening = f64x2.splat(softeningSquared)
  const shares = f64x2.splat(share)
  const zeros = f64x2.splat(0)
  for (let own = firstStart << 3; own < firstEnd << 3; own += 8) {
    const ownX = v128.load64_splat(bodies + own)
    const ownY = v128.load64_splat(y + own)
    const recoil = f64x2.neg(v128.load64_splat(mass + own))
    let totalX = zeros
    let totalY = zeros
    for (let other = secondStart << 3; other < secondEnd << 3; other += 16) {
      const towardX = f64x2.sub(v128.load(bodies + other), ownX)
      const towardY = f64x2.sub(v128.load(y + other), ownY)
      const squared = addProduct(f64x2.mul(towardX, towardX), towardY, towardY)
      const divisor = f64x2.mul(f64x2.add(squared, softening), f64x2.sqrt(squared))
      // No line joins a body to itself or to another at the same point, so there is no force.
      const strength = v128.and(f64x2.div(shares, divisor), f64x2.ne(divisor, zeros))
      const forceX = f64x2.mul(strength, towardX)
      const forceY = f64x2.mul(strength, towardY)
      const masses = v128.load(mass + other)
      totalX = addProduct(totalX, masses, forceX)
      totalY = addProduct(totalY, masses, forceY)
      const pull = secondPulls + other
      v128.store(pull, addProduct(v128.load(pull), recoil, forceX))
      v128.store(pull + rowBytes, addProduct(v128.load(pull + rowBytes), recoil, forceY))
    }
    const pull = firstPulls + own
    store<f64>(pull, load<f64>(pull) + addLanes(totalX))
    store<f64>(pull + rowBytes, load<f64>(pull + rowBytes) + addLanes(totalY))
  }
}
