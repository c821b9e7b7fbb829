import { readdirSync, statSync } from 'node:fs'
import { basename, join, resolve, sep } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { invalid, messageOf, quote } from '../errors.js'

const extensions = ['.js', '.mjs', '.cjs']
const moduleExtension = /\.[cm]?js$/

export function pathIn(folder: string, given: string | URL): string {
  return String(given).startsWith('file:') ? fileURLToPath(given) : resolve(folder, String(given))
}

/** The path of a view's URL. */
export function urlPathOf(name: string): string {
  return `/${name.replace(/^\.?\//, '').replace(moduleExtension, '')}`.normalize('NFC')
}

/** A name may start with that of the app's folder, as wilton's module names do. */
export function findModule(folder: string, name: string): string | undefined {
  const bases = name.startsWith(`${basename(folder)}/`) ? [folder, join(folder, '..')] : [folder]
  return bases
    .flatMap((base) => ['', ...extensions].map((extension) => join(base, name + extension)))
    .find((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
}

/** A module's exports, and its default export's properties too, so that either style works. */
export async function loadModule(folder: string, name: string): Promise<Record<string, unknown>> {
  const path = findModule(folder, name)
  if (!path) throw invalid(`There is no module ${quote(name)} in ${folder}. Check the name.`)
  try {
    const exported = await import(pathToFileURL(path).href)
    return { ...(typeof exported.default === 'object' && exported.default), ...exported }
  } catch (error) {
    throw new Error(`Cannot load ${path}: ${messageOf(error)}`, { cause: error })
  }
}

/** The names of all modules below `views`. */
export function listViews(folder: string): string[] {
  const views = join(folder, 'views')
  if (!statSync(views, { throwIfNoEntry: false })?.isDirectory()) return []
  return readdirSync(views, { recursive: true, encoding: 'utf8' })
    .map((file) => `views/${file.replaceAll(sep, '/')}`)
    .filter((name) => moduleExtension.test(name) && !/\/[._]/.test(name))
}
