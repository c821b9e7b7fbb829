import { mkdir, readdir, rm } from 'node:fs/promises'
import { messageOf } from '../../../errors.js'
import { copyData, findDamage } from './examine.js'
import { Folder, flush, flushFolder } from './folder.js'

/** Copies a data folder as it is at one moment, whether or not a server runs on it. The copy is a data folder too. */
export async function backUp(from: string, to: string): Promise<{ from: string; to: string }> {
  const [source, target] = [new Folder(from), new Folder(to)]
  try {
    if (!(await source.hasStore()))
      throw new Error('there is no data folder there. Name one with --data-dir.')
    await mkdir(target.path, { recursive: true, mode: 0o700 })
    if ((await readdir(target.path)).length > 0)
      throw new Error('the target is not empty. Name a new folder.')
    await copy(source, target)
    return { from: source.path, to: target.path }
  } catch (error) {
    throw new Error(`Cannot back up ${source.path} to ${target.path}: ${messageOf(error)}`)
  }
}

async function copy(source: Folder, target: Folder): Promise<void> {
  try {
    const failure = await copyData(source.data, target.data)
    if (failure)
      throw new Error(`the copy failed (${failure}). Check the room on the target, and the source.`)
    const damage = await findDamage(target.data, true)
    if (damage) throw new Error(`the source is damaged (${damage}). Keep your earlier backups.`)
    await flush(target.data, 'r+')
    // Last, so that no server would take a copy that was cut short.
    await target.writeVersion()
    await flushFolder(target.path)
  } catch (error) {
    await rm(target.data, { force: true })
    throw error
  }
}
