import fc from 'fast-check'

/** Numbers from 0 up to 1 that `seed` decides. Each `stream` has a run of its own. */
export function seededRandom(seed: number, stream: number): () => number {
  const numbers = fc.sample(fc.noBias(fc.nat(9999)), { seed: 1000 * seed + stream, numRuns: 9973 })
  let drawn = 0
  return () => numbers[drawn++ % numbers.length] / 10_000
}
