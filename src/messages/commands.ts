import { isUtf8 } from 'node:buffer'
import { invalid } from '../errors.js'
import { limitError } from '../limit-error.js'
import { closeBrace, closeBracket, JsonFault, JsonScanner, openBrace, openBracket } from './json-scanner.js'

/** A JSON value that was cut out of a command unparsed. It points into the command's bytes. */
export class RawJson {
  constructor(
    readonly source: Buffer,
    readonly start: number,
    readonly end: number,
    readonly depth: number,
  ) {}
}

/** The keys whose values are payloads, which must not go through `JSON.parse`. */
const carriers = ['message', 'messages', 'cases', 'input'] as const
type Carrier = (typeof carriers)[number]

/** Values that a text may have besides a full batch. Each costs far more memory parsed than written. */
const spareValues = 1_000_000
const comma = 44

/**
 * Parses JSON that holds one command or an array of them. A command's `message` and `input`, each of its
 * `messages`, and the `message` of each of its `cases` come back as `RawJson`. `what` names the text in errors.
 */
export function parseCommands(bytes: Buffer, what: string, batchMessages = 0): unknown {
  if (!isUtf8(bytes)) throw invalid(`${what} is not UTF-8. Send JSON as UTF-8.`)
  try {
    return new CommandParser(bytes, what, batchMessages + spareValues).parse()
  } catch (fault) {
    throw fault instanceof JsonFault ? invalid(`${what} is not valid JSON: ${fault}.`) : fault
  }
}

const sharedSkeleton = Buffer.allocUnsafeSlow(128 * 1024)

/** Copies the text with a number in place of each payload, parses that natively, and puts the payloads back. */
class CommandParser extends JsonScanner {
  private readonly payloads: RawJson[] = []
  private skeleton = sharedSkeleton
  private written = 0
  private copied = this.position
  /** How many values begin in the skeleton before `counted`. */
  private values = 0
  private counted = 0

  constructor(
    bytes: Buffer,
    private readonly what: string,
    private readonly mostValues: number,
  ) {
    super(bytes)
  }

  parse(): unknown {
    if (this.peek() === openBracket) this.eachElement(this.scanCommand)
    else this.scanCommand()
    this.expectEnd()
    this.copyUpTo(this.position)
    const parsed: unknown = JSON.parse(this.skeleton.toString('utf8', 0, this.written))
    if (this.payloads.length === 0) return parsed
    if (Array.isArray(parsed)) for (const command of parsed) this.restore(command, true)
    else this.restore(parsed, true)
    return parsed
  }

  private scanCommand(): void {
    this.scanObject(true)
  }

  private scanCase(): void {
    this.scanObject(false)
  }

  private scanObject(isCommand: boolean): void {
    if (this.peek() !== openBrace) {
      this.skipValue()
      return
    }
    for (let more = this.enter(closeBrace); more; more = this.more(closeBrace)) {
      const key = this.readCarrier()
      if (key === 'message' || (isCommand && key === 'input')) this.cutOut()
      else if (!isCommand || key === undefined || this.peek() !== openBracket) this.skipValue()
      else this.eachElement(key === 'cases' ? this.scanCase : this.cutOut)
    }
  }

  private eachElement(scan: (this: CommandParser) => void): void {
    for (let more = this.enter(closeBracket); more; more = this.more(closeBracket)) scan.call(this)
  }

  private readCarrier(): Carrier | undefined {
    this.peek()
    const start = this.position
    const end = this.skipKey()
    for (const carrier of carriers) if (this.spells(carrier, start + 1, end - 1)) return carrier
    for (let index = start; index < end; index++) {
      if (this.bytes[index] !== 92) continue
      const unescaped: unknown = JSON.parse(this.bytes.toString('utf8', start, end))
      return carriers.find((carrier) => carrier === unescaped)
    }
    return undefined
  }

  private spells(word: string, start: number, end: number): boolean {
    if (end - start !== word.length) return false
    for (let index = 0; index < word.length; index++) {
      if (this.bytes[start + index] !== word.charCodeAt(index)) return false
    }
    return true
  }

  private cutOut(): void {
    this.peek()
    const start = this.position
    const depth = this.skipValue()
    this.copyUpTo(start)
    const number = String(this.payloads.length)
    for (let index = 0; index < number.length; index++)
      this.skeleton[this.written++] = number.charCodeAt(index)
    this.payloads.push(new RawJson(this.bytes, start, this.position, depth))
    this.copied = this.position
  }

  /** Also leaves room for the number that follows. */
  private copyUpTo(end: number): void {
    const needed = this.written + end - this.copied + 16
    if (needed > this.skeleton.length) this.skeleton = Buffer.concat([this.skeleton], 2 * needed)
    const { bytes, skeleton } = this
    // The pieces are a few dozen bytes long, where a loop beats the call into `copy`.
    let written = this.written
    for (let index = this.copied; index < end; index++) skeleton[written++] = bytes[index] as number
    this.written = written
    if (written > this.mostValues) this.checkValues()
  }

  /** By punctuation, which only a string full of it makes inexact. A short text is never counted. */
  private checkValues(): void {
    const { skeleton, mostValues } = this
    while (this.counted < this.written && this.values <= mostValues) {
      const byte = skeleton[this.counted++]
      if (byte === comma || byte === openBracket || byte === openBrace) this.values++
    }
    if (this.values <= mostValues) return
    throw limitError('too_large', `${this.what} has too many JSON values`, 'batchMessages', mostValues)
  }

  private restore(parsed: unknown, isCommand: boolean): void {
    if (typeof parsed !== 'object' || parsed === null) return
    const object = parsed as Partial<Record<Carrier, unknown>>
    if (object.message !== undefined) object.message = this.payloads[object.message as number]
    if (!isCommand) return
    if (object.input !== undefined) object.input = this.payloads[object.input as number]
    if (Array.isArray(object.messages)) object.messages = object.messages.map((index) => this.payloads[index])
    if (Array.isArray(object.cases)) for (const choice of object.cases) this.restore(choice, false)
  }
}

/** How many bytes of payload a parsed command carries, valid or not. */
export function payloadBytes({ message, messages, cases, input }: Partial<Record<Carrier, unknown>>): number {
  let bytes = lengthOf(message) + lengthOf(input)
  if (Array.isArray(messages)) for (const each of messages) bytes += lengthOf(each)
  if (Array.isArray(cases)) for (const choice of cases) bytes += lengthOf(choice?.message)
  return bytes
}

function lengthOf(payload: unknown): number {
  return payload instanceof RawJson ? payload.end - payload.start : 0
}
