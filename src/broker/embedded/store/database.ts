import { closeSync, existsSync, openSync, readSync } from 'node:fs'
import { dirname } from 'node:path'
import { open, type RootDatabase, type RootDatabaseOptionsWithPath } from 'lmdb'
import { checkRoom } from './room.js'

export type Database = RootDatabase<Buffer, Buffer>

/** Fixed, so that the file is laid out alike on every machine. */
export const pageBytes = 4096
const magic = Buffer.from('dec0efbe', 'hex')
/** Where a header page has its magic number, root page and commit number, on a 64-bit machine. */
const offsets = { magic: 24, root: 136, commit: 152 }

/** Opens an LMDB file. One that is damaged can kill the process, here or at any later use. */
export function openDatabase(path: string, readOnly = false): Database {
  if (!readOnly && !existsSync(`${path}-lock`)) checkRoom(dirname(path))
  return open<Buffer, Buffer>({
    path,
    readOnly,
    noSubdir: true,
    encoding: 'binary',
    keyEncoding: 'binary',
    pageSize: pageBytes,
    permissionsMode: 0o600,
    // With this off a commit ends only when it is on disk, and a failed flush fails the commit.
    overlappingSync: false,
    // Its batches have promises that nobody can reach, so a full disk would end the process.
    eventTurnBatching: false,
    // The journal has done the gathering, so a batch need not wait for another turn.
    batchStartThreshold: 1,
    txnStartThreshold: 1,
  } as RootDatabaseOptionsWithPath)
}

/** LMDB has two header pages. With the newer one wiped it would go back a commit, and say nothing. */
export function hasHeaderPages(path: string): boolean {
  const pages = Buffer.alloc(2 * pageBytes)
  const file = openSync(path, 'r')
  try {
    if (readSync(file, pages) < pages.length) return false
  } finally {
    closeSync(file)
  }
  const at = pages.indexOf(magic)
  if (at < 0 || pages.indexOf(magic, pageBytes) !== pageBytes + at) return false
  const commitOf = (page: number): number => pages.readUIntLE(page * pageBytes + offsets.commit, 6)
  // A compact copy has had no commit in its first header page, which therefore names no root.
  return (
    at !== offsets.magic ||
    pages.readBigInt64LE(offsets.root) === -1n ||
    Math.abs(commitOf(0) - commitOf(1)) <= 1
  )
}
