import { closeSync, openSync, readSync } from 'node:fs'
import { open, type RootDatabase, type RootDatabaseOptionsWithPath } from 'lmdb'

export type Database = RootDatabase<Buffer, Buffer>

/** Fixed, so that the file is laid out alike on every machine. */
export const pageBytes = 4096
const magic = { value: 0xbeefc0de, at: 24 }

/** Opens an LMDB file. One that is damaged can kill the process, here or at any later use. */
export function openDatabase(path: string, readOnly = false): Database {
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
  return [0, pageBytes].every((page) => pages.readUInt32LE(page + magic.at) === magic.value)
}
