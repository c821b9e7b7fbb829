import { addLanes, addProduct } from './lanes'
import { addScaled } from './vector'

/**
 * Sets the pull on each body of two blocks: the sum of `share` × mass / (d² + softening²) toward each body of the
 * other block. `bodies` holds x, y and mass, and the two `pulls` hold x and y, in rows of `stride`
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
  for (let row: usize = 0; row <= rowBytes; row += rowBytes) {
    memory.fill(firstPulls + row + (firstStart << 3), 0, (firstEnd - firstStart) << 3)
    memory.fill(secondPulls + row + (secondStart << 3), 0, (secondEnd - secondStart) << 3)
  }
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

/**
 * A time step for the bodies from `start` to `end`. Each is a row of `columns` values that begins with x, y, vx and vy,
 * and its new place also goes to `places`. The pulls of all `blocks` are summed into those of the first.
 */
export function moveBodies(
  bodies: usize,
  columns: usize,
  places: usize,
  pulls: usize,
  stride: usize,
  blocks: usize,
  g: f64,
  dt: f64,
  start: usize,
  end: usize,
): void {
  for (let axis: usize = 0; axis < 2; axis++) {
    const row = (axis * stride) << 3
    const totals = pulls + row + (start << 3)
    for (let block: usize = 1; block < blocks; block++)
      addScaled(1, totals + ((block * stride) << 4), totals, end - start)
    for (let body = start; body < end; body++) {
      const cell = bodies + ((body * columns + axis) << 3)
      const velocity = load<f64>(cell, 16) + g * load<f64>(pulls + row + (body << 3)) * dt
      const place = load<f64>(cell) + velocity * dt
      store<f64>(cell, velocity, 16)
      store<f64>(cell, place)
      store<f64>(places + row + (body << 3), place)
    }
  }
}
