import { createReadStream, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { readMatrix } from '../../src/matrix/read.js'
import { requiresSamples } from '../support/requires.js'
import { options, rowsOf } from './support.js'

const folder = requiresSamples()
const sum = (values) => values.reduce((total, value) => total + value, 0)
const readSample = (name) => readMatrix(createReadStream(join(folder, name)), { ...options, name })

describe.skipIf(!folder)('the public matrices', () => {
  const expected = folder ? JSON.parse(readFileSync(join(folder, 'expected.json'), 'utf8')) : { none: {} }

  test.each(Object.entries(expected))('%s reads as SciPy reads it', async (name, facts) => {
    if (facts.refused) {
      await expect(readSample(name)).rejects.toThrow(`${name}, line 1: ${facts.refused}`)
      return
    }
    const { matrix, reading } = await readSample(name)
    const rowSums = rowsOf(matrix).map(sum)
    expect(reading).toMatchObject({ rows: facts.rows, columns: facts.columns, nonzeros: facts.nonzeros })
    expect(rowSums[0] / facts.firstRowSum).toBeCloseTo(1, 12)
    expect(Math.hypot(...matrix.values) / facts.frobenius).toBeCloseTo(1, 12)

    const rightSide = name.replace('.mtx', '.b.csv')
    if (!existsSync(join(folder, rightSide))) return
    const { values } = (await readSample(rightSide)).matrix
    expect([...values]).toEqual(rowSums.map((rowSum) => expect.closeTo(rowSum, 7)))
  })
})
