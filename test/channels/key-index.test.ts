import fc from 'fast-check'
import { expect, test } from 'vitest'
import { KeyIndex } from '../../src/channels/key-index.js'

test('the index of keys agrees with a Map while it grows and shrinks', () => {
  const keys = Array.from({ length: 300 }, (_, index) => 'é'.repeat(index % 3) + (index || ''))
  const toggles = fc.array(fc.constantFrom(...keys), { maxLength: 600, size: 'max' })
  const agree = (toggled) => {
    const [index, map] = [new KeyIndex(), new Map()]
    const toggle = (key) => {
      if (map.has(key)) index.delete(map.get(key))
      if (!map.delete(key)) index.add(map.set(key, { key, hash: 0 }).get(key))
      return keys.every((each) => index.get(each) === map.get(each))
    }
    expect(toggled.every(toggle) && [...map.keys()].every(toggle)).toBe(true)
  }
  fc.assert(fc.property(toggles, agree), { seed: 1, numRuns: 30 })
})
