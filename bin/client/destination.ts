import { accessSync, constants, createWriteStream, realpathSync, renameSync, rmSync, statSync } from 'node:fs'
import { dirname, extname } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { hasCode, invalid, quote } from '../../src/errors.js'
import type { MatrixFormat } from '../../src/matrix/write.js'
import { fileError } from './input.js'
import { write, writeJson } from './output.js'

export interface ResultFlags {
  readonly output?: string
  readonly format?: MatrixFormat
  readonly json?: boolean
}

export type Chunks = AsyncIterable<Uint8Array>

const formats: readonly MatrixFormat[] = ['csv', 'mtx', 'npy', 'json']

/** Where a result goes, and in what form. It is checked before the job runs, so that no work is wasted. */
export class Destination {
  private readonly path: string | undefined
  /** Nothing if the user has not said. */
  private readonly format: MatrixFormat | undefined

  constructor(private readonly flags: ResultFlags) {
    this.path = flags.output === '-' ? undefined : flags.output
    if (this.path === undefined) {
      if (flags.json && (flags.format ?? 'json') !== 'json') {
        throw invalid(`--json prints the result as JSON. For ${flags.format} as well, add -o FILE.`)
      }
      this.format = flags.json ? 'json' : flags.format
      return
    }
    const extension = extname(this.path).slice(1).toLowerCase()
    this.format = flags.format ?? formats.find((format) => format === extension)
    if (!this.format && extension !== '') {
      throw invalid(
        `Cannot tell the format of ${quote(this.path)}. End it in .${formats.join(', .')}, or add --format.`,
      )
    }
    try {
      const existing = statSync(this.path, { throwIfNoEntry: false })
      if (existing?.isDirectory()) throw new Error('it is a folder')
      if (existing) accessSync(this.path, constants.W_OK)
      if (!existing || existing.isFile()) accessSync(dirname(this.path), constants.W_OK)
    } catch (error) {
      throw fileError('write', this.path, error)
    }
  }

  /** With `--json`, `status` is printed too. */
  async take(status: object, print: (format: MatrixFormat) => Promise<Chunks>): Promise<void> {
    let format = this.format ?? 'csv'
    const chunks = await print(format).catch((error) => {
      if (this.format || !hasCode(error, 'invalid')) throw error
      // The result holds no matrix.
      format = 'json'
      return print(format)
    })
    const { json } = this.flags
    if (this.path !== undefined) {
      await save(this.path, chunks)
      if (json) await writeJson(status)
      return
    }
    if (json) await write(`${JSON.stringify(status).slice(0, -1)},"result":`)
    for await (const chunk of chunks) await write(chunk)
    if (format === 'json') await write(json ? '}\n' : '\n')
  }
}

/** By way of a second file, so that a failure leaves neither half a result nor a damaged earlier one. */
async function save(path: string, chunks: Chunks): Promise<void> {
  const existing = statSync(path, { throwIfNoEntry: false })
  if (existing && !existing.isFile()) return pipeline(chunks, createWriteStream(path))
  const target = existing ? realpathSync(path) : path
  const partial = `${target}.${process.pid}.part`
  process.once('exit', () => rmSync(partial, { force: true }))
  await pipeline(chunks, createWriteStream(partial, { mode: existing?.mode }))
  renameSync(partial, target)
}
