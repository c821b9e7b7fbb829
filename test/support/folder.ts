import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'

/** An empty folder that is removed when the test ends, or by another hook such as `afterAll`. */
export function scratchFolder(cleanUp = onTestFinished): string {
  const folder = mkdtempSync(join(tmpdir(), 'sluice-'))
  cleanUp(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }))
  return folder
}
