import fc from 'fast-check'
import { expect, test } from 'vitest'
import { DecimalScanner } from '../../src/matrix/decimal.js'
import { seeded } from './support.js'

const scanner = new DecimalScanner()

function scan(text) {
  const end = scanner.scan(Buffer.from(`${text}\n`), 0, '.'.charCodeAt(0))
  return end === text.length ? scanner.value : undefined
}

function expectNearest(text) {
  expect(scan(text), text).toBe(Number.isFinite(Number(text)) ? Number(text) : undefined)
}

test.each([
  '-0',
  '+.5',
  '5.',
  '1e23',
  '9007199254740993',
  '9007199254740993.00000000000000000000001',
  '2.2250738585072011e-308',
  '2.4703282292062328e-324',
  '1.7976931348623158e308',
  '1.7976931348623159e308',
  '0e999999999999999999999',
  '1e-999',
  `0.${'0'.repeat(400)}1e401`,
  `1${'0'.repeat(400)}e-400`,
])('reads the hard case %.30s as the runtime does', expectNearest)

test.each(['', '.', '-', 'e5', '1e', '1e+', '1.2.3', '0x10', 'NaN'])('finds no number in "%s"', (text) => {
  expect(scan(text)).toBeUndefined()
})

test('gives the nearest double for any digits and exponent', () => {
  const digits = fc.bigInt({ min: 0n, max: 10n ** 33n }).map(String)
  const parts = [digits, fc.integer({ min: 1, max: 33 }), fc.nat(33), fc.integer({ min: -340, max: 310 })]
  const property = fc.property(...parts, (all, length, pointAt, exponent) => {
    const kept = all.slice(0, length)
    expectNearest(`${kept.slice(0, pointAt)}.${kept.slice(pointAt)}e${exponent}`)
  })
  fc.assert(property, { ...seeded, numRuns: 20_000 })
})

test('rounds correctly at, and just beside, the midpoint of two doubles', () => {
  const parts = [fc.bigInt({ min: 2n ** 52n, max: 2n ** 53n - 1n }), fc.bigInt(0n, 18n), fc.bigInt(-1n, 1n)]
  const property = fc.property(...parts, (mantissa, places, nudge) => {
    expectNearest(`${(2n * mantissa + 1n) * 5n ** places + nudge}e-${places}`)
    expectNearest(`${(2n * mantissa + 1n) * 4n ** places + nudge}`)
  })
  fc.assert(property, { ...seeded, numRuns: 10_000 })
})
