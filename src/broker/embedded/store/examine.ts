import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { packagePath } from '../../../package-path.js'
import { checkRoom } from './room.js'

const examiner = packagePath('dist/src/broker/embedded/store/examiner.js')
const crashes = new Set(['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGFPE', 'SIGILL', 'SIGTRAP'])

/** What is wrong with a data file, if anything. `everything` includes all of a large shelf. */
export async function findDamage(file: string, everything = false): Promise<string | undefined> {
  const elsewhere = await mkdtemp(join(tmpdir(), 'sluice-check-')).catch(() => undefined)
  try {
    return await runExaminer(
      everything ? 'check-all' : 'check',
      elsewhere ? await alias(file, elsewhere) : file,
    )
  } finally {
    if (elsewhere) await rm(elsewhere, { recursive: true, force: true })
  }
}

/** LMDB writes to a lock file beside the name that it is given, and a refused folder should stay as it is. */
async function alias(file: string, folder: string): Promise<string> {
  try {
    checkRoom(folder)
    await symlink(file, join(folder, 'data.mdb'))
    return join(folder, 'data.mdb')
  } catch {
    return file
  }
}

/** Copies a data file as it is at one moment, or says why that failed. */
export function copyData(file: string, copy: string): Promise<string | undefined> {
  return runExaminer('copy', file, copy)
}

/** In a process of its own, because LMDB trusts its file and crashes on a damaged one. */
async function runExaminer(...args: string[]): Promise<string | undefined> {
  const child = spawn(process.execPath, [examiner, ...args], { stdio: ['ignore', 'pipe', 'pipe'] })
  const [finding, errors, [code, signal]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ])
  if (finding) return finding
  if (code === 0) return undefined
  if (crashes.has(signal)) return `reading it ended in ${signal}`
  throw new Error(`the process that checks it ended with ${signal ?? `status ${code}`}. ${errors}`.trim())
}
