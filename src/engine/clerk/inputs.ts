import { invalid, messageOf, quote } from '../../errors.js'
import { toDense } from '../../matrix/convert.js'
import { matrixFromValue } from '../../matrix/json.js'
import { type Reading, type ReadOptions, type ReadResult, readMatrix } from '../../matrix/read.js'
import { unknownName } from '../../nearest.js'
import type { Arena } from '../arena.js'
import { isRequired } from '../catalogue.js'
import type { InputType, Kind } from '../kind.js'
import { optionNames, refuseWait } from '../options.js'
import { type Fields, finiteJson } from '../stored-format.js'
import type { PartHead } from './protocol.js'

export function takesMatrix(type: InputType): boolean {
  return type !== 'number' && type !== 'json'
}

export function typeOfInput(kind: Kind, name: string): InputType | undefined {
  return Object.hasOwn(kind.inputs, name) ? kind.inputs[name]?.type : undefined
}

/** `others` are further names that the sender may have meant. */
export function requireInput(kind: Kind, name: string, others: readonly string[] = []): InputType {
  const type = typeOfInput(kind, name)
  if (type) return type
  refuseWait(name)
  if (others.length === 0 && optionNames.includes(name))
    throw invalid(`${quote(name)} is an option. Put it beside "input", not inside.`)
  throw invalid(unknownName(`${kind.name} input`, name, [...Object.keys(kind.inputs), ...others]))
}

/** Without its `@`, curl sends a file's name in place of the file. */
async function* refusingFileName(
  name: string,
  content: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  let length = 0
  let start = ''
  for await (const chunk of content) {
    length += chunk.length
    if (length <= 255) start += Buffer.from(chunk).toString()
    yield chunk
  }
  if (length <= 255 && /^[^\n]+\.(?:mtx|mm|csv|tsv|txt|dat|npy|json|gz)$/i.test(start))
    throw invalid(
      `${name} is the text ${quote(start)}, not a file. To upload the file with curl, put @ before its name.`,
    )
}

/** Gathers a job's inputs in its arena. Matrix files may be read before the kind is known. */
export class Inputs {
  readonly #matrices = new Map<string, ReadResult>()
  readonly #others = new Map<string, unknown>()

  constructor(readonly arena: Arena) {}

  get readings(): Record<string, Reading> {
    return Object.fromEntries([...this.#matrices].map(([name, { reading }]) => [name, reading]))
  }

  async addFile({ name, filename }: PartHead, content: AsyncIterable<Uint8Array>): Promise<void> {
    const label = filename ? `${name} (${quote(filename).slice(1, -1)})` : name
    const bytes = filename ? content : refusingFileName(name, content)
    this.#matrices.set(name, await readMatrix(bytes, this.#readOptions(label)))
  }

  addValue(kind: Kind, name: string, value: unknown): void {
    const type = requireInput(kind, name)
    if (takesMatrix(type)) {
      this.#matrices.set(name, matrixFromValue(value, this.#readOptions(name)))
      return
    }
    if (type === 'number' && !Number.isFinite(value)) throw invalid(`${name} must be a finite number.`)
    try {
      // By way of JSON, so that the job sees the same value after it was saved and restored.
      this.#others.set(name, JSON.parse(finiteJson(value)))
    } catch (error) {
      throw invalid(`${name} must be JSON with finite numbers: ${messageOf(error)}.`)
    }
  }

  /** The input as the kind's `create` takes it. */
  complete(kind: Kind): Fields {
    const input: Fields = {}
    for (const [name, definition] of Object.entries(kind.inputs)) {
      if (!this.#matrices.has(name) && !this.#others.has(name)) {
        if (isRequired(definition))
          throw invalid(
            `${kind.name} needs the input ${quote(name)}. ${definition.description ?? ''}`.trimEnd(),
          )
        if (definition.default === undefined) continue
        this.addValue(kind, name, definition.default)
      }
      input[name] = this.#shaped(name, definition.type)
    }
    return input
  }

  #shaped(name: string, type: InputType): unknown {
    const matrix = this.#matrices.get(name)?.matrix
    if (!matrix) return this.#others.get(name)
    if (type === 'matrix') return matrix
    if (type === 'dense') return toDense(matrix, this.arena)
    if (matrix.rows === 1 || matrix.columns === 1) return toDense(matrix, this.arena).values
    throw invalid(
      `${name} is ${matrix.rows} × ${matrix.columns}, but must be a vector: one row or one column.`,
    )
  }

  #readOptions(name: string): ReadOptions {
    return { name, allocator: this.arena, maxBytes: this.arena.room }
  }
}
