import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { conformance } from '../conformance/suite.js'

conformance({
  durable: true,
  servers: 1,
  async prepare() {
    const dataDir = mkdtempSync(join(tmpdir(), 'sluice-test-'))
    return { settings: { dataDir }, cleanUp: () => rmSync(dataDir, { recursive: true, force: true }) }
  },
})
