// What the engine is timed beside. Each peer takes a request, and gives `{ ms, values, note? }` for a round.

import { execFileSync, spawnSync } from 'node:child_process'
import { createReadStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Matrix } from 'ml-matrix'
import { heapAllocator } from '../../dist/src/matrix/matrix.js'
import { readMatrix } from '../../dist/src/matrix/read.js'

const script = fileURLToPath(new URL('numpy_peer.py', import.meta.url))
const python = ['/usr/bin/python3', 'python3'].find(
  (path) => spawnSync(path, ['-c', 'import scipy']).status === 0,
)

function layOut(folder, request) {
  for (const [name, input] of Object.entries(request.input)) {
    for (const [part, array] of Object.entries(input)) {
      if (ArrayBuffer.isView(array)) writeFileSync(join(folder, `${name}.${part}`), array)
    }
  }
  const outline = JSON.stringify(request, (_, value) => (ArrayBuffer.isView(value) ? undefined : value))
  writeFileSync(join(folder, 'request.json'), outline)
}

/** OpenBLAS may pick a slow kernel on a processor that it does not know, so the faster of two choices counts. */
async function inPython(request, cores) {
  const folder = mkdtempSync(join(tmpdir(), 'sluice-bench-'))
  try {
    layOut(folder, request)
    const [fastest] = [undefined, ...(process.arch === 'x64' ? ['Haswell'] : [])]
      .map((OPENBLAS_CORETYPE) => {
        const env = {
          ...process.env,
          OPENBLAS_CORETYPE,
          OPENBLAS_L2_SIZE: undefined,
          OPENBLAS_NUM_THREADS: cores,
        }
        return JSON.parse(execFileSync(python, [script, folder], { env }))
      })
      .sort((one, other) => one.ms - other.ms)
    const options = { name: 'result', allocator: heapAllocator, maxBytes: 2 ** 30 }
    const { matrix } = await readMatrix(createReadStream(join(folder, 'result.npy')), options)
    return { ...fastest, values: matrix.values }
  } finally {
    rmSync(folder, { recursive: true })
  }
}

function inMlMatrix({ input }) {
  const [a, b] = [input.a, input.b].map(({ rows, columns, values }) =>
    Matrix.from1DArray(rows, columns, values),
  )
  const start = performance.now()
  const c = a.mmul(b)
  return { ms: performance.now() - start, values: c.to1DArray() }
}

/** A peer that is not installed is undefined. */
export const peers = { NumPy: python && inPython, SciPy: python && inPython, 'ml-matrix': inMlMatrix }
