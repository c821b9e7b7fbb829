/* The messages that a command is given: as an argument, as a file, or as lines of standard input. */
import { invalid } from '../../src/errors.js'
import { chunksOf, linesOf, readWhole, withoutMark } from './input.js'
import type { Invocation } from './invocation.js'
import { warn } from './output.js'
import { bare, type Payload, type PayloadKind, payloadOf } from './payload.js'

export interface MessageFlags {
  readonly as?: PayloadKind
  readonly file?: string
}

const objectStart = /^[\s[]*\{\s*"/
const choose = 'To choose, add --as json, text or bytes.'

/** Warns of what seems meant as JSON or text, but does not go as that. */
function checkGuess(message: Payload, what: string): void {
  if (typeof message === 'string') {
    if (objectStart.test(message)) warn(`${what} is not valid JSON, so it goes as text. ${choose}`)
  } else if (message instanceof Uint8Array) {
    const start = Buffer.from(message.subarray(0, 64)).toString('latin1')
    const seemsText = objectStart.test(start) || /^(\xff\xfe|\xfe\xff)/.test(start)
    if (seemsText) warn(`${what} is not UTF-8, so it goes as bytes. ${choose}`)
  }
}

export async function oneMessage(
  { flags, signal }: Invocation<MessageFlags>,
  given: string | undefined,
): Promise<Payload> {
  if (given !== undefined && flags.file !== undefined) throw invalid('Give a message or --file, not both.')
  const read = (path = '-'): Promise<Buffer> => {
    if (path === '-' && process.stdin.isTTY) warn('Type the message, and end with Ctrl-D.')
    const chunks = chunksOf(path, signal)
    return readWhole(flags.as === 'text' || flags.as === 'json' ? withoutMark(chunks) : chunks)
  }
  const what = given === undefined ? 'The input' : 'The message'
  const message = payloadOf(given === undefined ? await read(flags.file) : Buffer.from(given), flags.as, what)
  if (flags.as === undefined) checkGuess(message, what)
  return message
}

/** Judges lines whose kind was not given. It warns once of one that suggests a damaged file or another encoding. */
class LineJudge {
  private firstText: number | undefined
  private hasObjects = false
  private warned = false

  /** False for a blank line among JSON objects. */
  admits(message: Payload, line: number): boolean {
    const data = bare(message)
    if (typeof data !== 'string') {
      this.warnOnce(`Line ${line} is not UTF-8, so it goes as bytes.`)
      return true
    }
    if (line === 1 && /^[[{\s]*[[{]\s*$/.test(data)) {
      throw invalid(
        'The input starts like JSON that spans lines. To send it whole, add --file -; to send each line, --as text.',
      )
    }
    if (this.hasObjects && this.firstText === undefined && data.trim() === '') return false
    if (typeof message === 'string') this.firstText ??= line
    this.hasObjects ||= objectStart.test(data)
    if (this.hasObjects && this.firstText)
      this.warnOnce(`Line ${this.firstText} is not JSON, so it goes as text.`)
    return true
  }

  private warnOnce(text: string): void {
    if (!this.warned) warn(`${text} ${choose}`)
    this.warned = true
  }
}

/** The lines before a bad one are given first, so that the count of those sent tells where to go on. */
export async function* lineMessages({ flags, signal }: Invocation<MessageFlags>): AsyncGenerator<Payload[]> {
  if (process.stdin.isTTY) warn('Type a message on each line, and end with Ctrl-D.')
  const exact = flags.as === 'bytes'
  const chunks = chunksOf('-', signal)
  const judge = new LineJudge()
  let number = 0
  for await (const lines of linesOf(exact ? chunks : withoutMark(chunks), exact)) {
    const messages: Payload[] = []
    try {
      for (const line of lines) {
        number++
        if (flags.as === 'json' && line.toString().trim() === '') continue
        const message = payloadOf(line, flags.as, `Line ${number}`)
        if (flags.as !== undefined || judge.admits(message, number)) messages.push(message)
      }
    } catch (error) {
      yield messages
      throw error
    }
    yield messages
  }
}
