import { constants, existsSync } from 'node:fs'
import { access, mkdir, rename, rm, stat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { messageOf } from '../../../errors.js'
import { claim } from './claim.js'
import { type Database, openDatabase } from './database.js'
import { findDamage } from './examine.js'
import { damaged, type Folder, FolderFault, flushFolder } from './folder.js'
import { type Change, type Header, headerKey, seal, shelfKey, toJson, unseal } from './format.js'

/** The checksummed records of a data folder that this server has to itself. */
export class Store {
  private constructor(
    private readonly database: Database,
    private readonly letGo?: () => Promise<void>,
  ) {}

  /** Makes the store if there is none. A folder that is refused is not written to. */
  static async open(folder: Folder): Promise<Store> {
    if (await folder.hasStore()) await refuseDamage(folder)
    else await mkdir(folder.path, { recursive: true, mode: 0o700 })
    await access(folder.path, constants.W_OK)
    const letGo = await claim(folder.owner)
    if (!letGo) throw inUse()
    try {
      if (!existsSync(folder.data)) await Store.create(folder)
      return new Store(openDatabase(folder.data), letGo)
    } catch (error) {
      await letGo()
      throw error
    }
  }

  /** In an order in which no crash leaves something that looks like a damaged store. */
  private static async create(folder: Folder): Promise<void> {
    await rm(folder.format, { force: true })
    await rm(folder.draft, { force: true })
    const draft = new Store(openDatabase(folder.draft))
    try {
      await draft.commit([[headerKey, toJson({ clean: true, fence: 0 } satisfies Header)]])
    } finally {
      await draft.close()
    }
    await rm(`${folder.draft}-lock`)
    await folder.writeVersion()
    await rename(folder.draft, folder.data)
    await flushFolder(folder.path)
    await flushFolder(dirname(folder.path)).catch(() => {})
  }

  /** All but the shelf, in order of key. This blocks, so it is for the start only. */
  *records(): Iterable<[key: Buffer, value: Buffer]> {
    for (const { key, value } of this.database.getRange({ end: shelfKey('') }))
      yield [key, unseal(key, value)]
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    // Another thread waits for the disk.
    await this.database.prefetch([key])
    const sealed = this.database.getBinary(key)
    return sealed && unseal(key, sealed)
  }

  keys(prefix: Buffer): Buffer[] {
    return [...this.database.getKeys({ start: prefix, end: Buffer.concat([prefix, Buffer.of(0xff)]) })]
  }

  /** Makes all the changes or none, on another thread. It resolves once they are flushed to disk. */
  async commit(changes: readonly Change[]): Promise<void> {
    const { database } = this
    try {
      await database.batch(() => {
        for (const [key, value] of changes) {
          if (value) void database.put(key, seal(key, value))
          else void database.remove(key)
        }
      })
    } catch (error) {
      throw new Error(await causeOf(error))
    }
  }

  async close(): Promise<void> {
    await this.database.close()
    await this.letGo?.()
  }
}

/** LMDB rejects with an error that only promises the real one. */
async function causeOf(failure: unknown): Promise<string> {
  const error = await (failure as { commitError?: Promise<never> }).commitError?.catch((real) => real)
  // What follows the colon is its account of pages. It calls a write that was cut short an I/O error.
  const cause = messageOf(error ?? failure).replace(/:.*/s, '')
  return error?.code === 5 ? 'the disk is full or faulty' : cause
}

async function refuseDamage(folder: Folder): Promise<void> {
  await access(folder.data, constants.R_OK | constants.W_OK)
  const before = await stat(folder.data)
  const damage = await findDamage(folder.data)
  if (damage === undefined) return
  // The check takes no lock, so a file that is being written can look damaged.
  throw (await stat(folder.data)).mtimeMs === before.mtimeMs ? damaged(damage) : inUse()
}

function inUse(): FolderFault {
  return new FolderFault(
    'another server is using it. Stop that one, or choose another folder with --data-dir.',
  )
}

export function unusable(folder: Folder, error: unknown): Error {
  const mend = error instanceof FolderFault ? '' : '. Mend that, or choose another folder with --data-dir.'
  return new Error(`Cannot use the data folder ${folder.path}: ${messageOf(error)}${mend}`, { cause: error })
}
