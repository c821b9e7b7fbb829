import { rmSync, statSync } from 'node:fs'
import { hasHeaderPages, openDatabase } from './database.js'

/**
 * Makes this the only server on a folder, and gives the way to let go; or nothing, if another has it.
 *
 * Node has no file locks, but LMDB does: the owner is whoever reads this empty database. The system drops the lock
 * when its process dies, so nothing stale is left to guess about, and it holds between containers too.
 */
export async function claim(path: string): Promise<(() => Promise<void>) | undefined> {
  if (statSync(path, { throwIfNoEntry: false })?.size && !hasHeaderPages(path)) rmSync(path)
  const database = openDatabase(path)
  // Inside a write transaction, so that of two servers that start together one goes first.
  const reading = database.transactionSync(() => {
    database.readerCheck()
    return /^\s*\d+ \w+ \d+$/m.test(database.readerList()) ? undefined : database.useReadTransaction()
  })
  if (!reading) {
    await database.close()
    return undefined
  }
  return () => {
    reading.done()
    return database.close()
  }
}
