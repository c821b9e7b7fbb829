import { execFileSync, spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { afterAll, describe, expect, test } from 'vitest'
import { scratchFolder } from '../support/folder.js'
import { requires } from '../support/requires.js'
import { anyFinite, dense, readRows, rowsOf, seeded, toSparse, written } from './support.js'

const python = ['/usr/bin/python3', 'python3'].find(
  (path) => spawnSync(path, ['-c', 'import scipy']).status === 0,
)
const folder = scratchFolder(afterAll)

/** Runs a script that fills `found` with arrays by file name, and gives those arrays. */
function run(script) {
  const program = `
import json, numpy as np, scipy.io as io, scipy.sparse as sparse
found = {}
${script}
print(json.dumps({name: np.asarray(array).astype(float).tolist() for name, array in found.items()}))`
  return JSON.parse(
    execFileSync(python, ['-c', program], { cwd: folder, encoding: 'utf8', maxBuffer: 2 ** 26 }),
  )
}

describe.skipIf(!requires('Python with SciPy', python !== undefined))('SciPy and NumPy', () => {
  test('write files that read as the arrays they came from', async () => {
    const found = run(`
random = np.random.default_rng(1)
a = random.standard_normal((5, 7)) * 10.0 ** random.integers(-7, 4, (5, 7))
for kind in ['f8', 'f4', 'f2', 'i8', 'i4', 'i2', 'i1', 'u8', 'u4', 'u2', 'u1', 'b1']:
    for index, (ends, order, version) in enumerate([('<', 'C', 1), ('>', 'C', 2), ('<', 'F', 3), ('>', 'F', 1)]):
        name = f'{kind}-{index}.npy'
        values = a if kind[0] == 'f' else random.integers(-2 ** 62, 2 ** 62, (5, 7))
        found[name] = values.astype(ends + kind, order=order)
        with open(name, 'wb') as file:
            np.lib.format.write_array(file, found[name], (version, 0))
square = random.standard_normal((70, 70)) * (random.random((70, 70)) < 0.3)
for name, array in dict(general=square, symmetric=square + square.T, skew=square - square.T).items():
    io.mmwrite(f'{name}-array.mtx', array, precision=17)
    io.mmwrite(f'{name}-sparse.mtx', sparse.coo_matrix(array), precision=17)
    found[f'{name}-array.mtx'] = found[f'{name}-sparse.mtx'] = array
np.savetxt('spaces.txt.gz', a, header='a note')
np.savetxt('commas.csv', a, delimiter=',', header='a,b,c,d,e,f,g', comments='')
found['spaces.txt.gz'] = found['commas.csv'] = a`)
    expect(Object.keys(found)).toHaveLength(56)
    // Mirroring a zero in a skew-symmetric file may give it either sign.
    const unsigned = (rows) => rows.map((row) => row.map((value) => value + 0))
    for (const [name, rows] of Object.entries(found)) {
      expect(unsigned(await readRows(readFileSync(join(folder, name)))), name).toEqual(unsigned(rows))
    }
  })

  test('read what is written, bit for bit', () => {
    const row = fc.array(anyFinite, { minLength: 6, maxLength: 6 })
    const rows = [[-0, 0, 5e-324, 1e21, 1e-7, 3], ...fc.sample(row, { ...seeded, numRuns: 20 })]
    const sparse = toSparse(dense(rows))
    for (const format of ['npy', 'mtx', 'csv', 'json']) {
      writeFileSync(join(folder, `ours.${format}`), written(dense(rows), format))
    }
    writeFileSync(join(folder, 'sparse.mtx'), written(sparse, 'mtx'))
    writeFileSync(join(folder, 'vector.npy'), written(dense([rows[0]]), 'npy', { vector: true }))
    const found = run(`
found = dict(npy=np.load('ours.npy'), mtx=io.mmread('ours.mtx'), csv=np.loadtxt('ours.csv', delimiter=','),
    json=json.load(open('ours.json')), sparse=io.mmread('sparse.mtx').toarray(), vector=np.load('vector.npy'))`)
    expect(found).toEqual({
      npy: rows,
      mtx: rows,
      csv: rows,
      json: rows,
      sparse: rowsOf(sparse),
      vector: rows[0],
    })
  })
})
