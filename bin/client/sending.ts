import { hasCode } from '../../src/client/failures.js'
import { Sender, type SendResult } from '../../src/client/sending.js'
import { invalid, quote, SluiceError } from '../../src/errors.js'
import { chunksOf, linesOf, readWhole, withoutMark } from './input.js'
import { type Action, exitCodes, type Invocation } from './invocation.js'
import { warn, writeJson } from './output.js'
import { bare, type Payload, type PayloadKind, payloadOf, print } from './payload.js'

interface Flags {
  readonly timeout?: string
  readonly as?: PayloadKind
  readonly file?: string
  readonly raw?: boolean
}

type Args = [channel: string, message: string | undefined]
type Total = { -readonly [Key in keyof SendResult]: number }

async function oneMessage({ flags, signal }: Invocation<Flags>, given: string | undefined): Promise<Payload> {
  if (given === undefined) {
    const chunks = chunksOf(flags.file ?? '-', signal)
    const isText = flags.as === 'text' || flags.as === 'json'
    return payloadOf(await readWhole(isText ? withoutMark(chunks) : chunks), flags.as, 'The input')
  }
  if (flags.file !== undefined) throw invalid('Give a message or --file, not both.')
  return payloadOf(Buffer.from(given), flags.as, 'The message')
}

/** Warns, once, of a line that suggests a damaged file or another encoding. It is still sent as it is. */
function watchForStrays(): (message: Payload, line: number) => void {
  let firstText: number | undefined
  let hasObjects = false
  let warned = false
  return (message, line) => {
    if (warned) return
    const data = bare(message)
    if (typeof message === 'string') firstText ??= line
    if (typeof data !== 'string') warn(`Line ${line} is not UTF-8, so it goes as bytes. To choose, add --as.`)
    else {
      hasObjects ||= /^\s*\{\s*"/.test(data)
      if (!hasObjects || firstText === undefined) return
      warn(`Line ${firstText} is not JSON, so it goes as text. To choose, add --as json or --as text.`)
    }
    warned = true
  }
}

/** The lines before a bad one are given first, so that the count of those sent tells where to go on. */
async function* lineMessages({ flags, signal }: Invocation<Flags>): AsyncGenerator<Payload[]> {
  if (process.stdin.isTTY) warn('Type a message on each line, and end with Ctrl-D.')
  const exact = flags.as === 'bytes'
  const chunks = chunksOf('-', signal)
  const watch = watchForStrays()
  let number = 0
  for await (const lines of linesOf(exact ? chunks : withoutMark(chunks), exact)) {
    const messages: Payload[] = []
    try {
      for (const line of lines) {
        number++
        if (flags.as === 'json' && line.toString().trim() === '') continue
        const message = payloadOf(line, flags.as, `Line ${number}`)
        if (flags.as === undefined) watch(message, number)
        messages.push(message)
      }
    } catch (error) {
      yield messages
      throw error
    }
    yield messages
  }
}

/** `transmit` sends some of the messages, from the first on. */
async function deliver(
  invocation: Invocation<Flags>,
  given: string | undefined,
  transmit: (messages: Payload[]) => Promise<SendResult>,
): Promise<void> {
  const { flags } = invocation
  const byLine = given === undefined && flags.file === undefined
  const total: Total = { sent: 0, seq: 0, dropped: 0 }
  try {
    for await (const messages of byLine
      ? lineMessages(invocation)
      : [[await oneMessage(invocation, given)]]) {
      while (messages.length > 0) {
        const { sent, seq, dropped } = await transmit(messages)
        messages.splice(0, sent)
        Object.assign(total, { sent: total.sent + sent, seq, dropped: total.dropped + dropped })
      }
    }
  } catch (error) {
    if (!byLine || !(error instanceof SluiceError)) throw error
    const sent = total.sent + (error.details.sent ?? 0)
    const count = `Messages sent${error.code === 'unavailable' ? ' for certain' : ''}: ${sent}.`
    throw new SluiceError(error.code, `${error.message} ${count}`, { ...error.details, sent })
  }
  if (flags.json) await writeJson(total)
  else if (total.dropped > 0) warn(`The buffer was full. Messages dropped: ${total.dropped}.`)
}

export const send: Action<Args, Flags> = async (invocation, name, given) => {
  const sender = new Sender(await invocation.connect(), name)
  const options = { timeout: invocation.flags.timeout, signal: invocation.signal }
  await deliver(invocation, given, (messages) =>
    sender.sendAll(messages, options).catch((error) => {
      // The timeout is for a standstill, however many lines happened to come in one piece.
      if (!hasCode(error, 'timeout') || !error.details.sent) throw error
      return { sent: error.details.sent, seq: 0, dropped: 0 }
    }),
  )
}

export const offer: Action<Args, Flags> = async (invocation, name, given) => {
  const sender = new Sender(await invocation.connect(), name)
  await deliver(invocation, given, async ([message]) => {
    const result = await sender.offer(message, {})
    if (!result) throw new SluiceError('full', `Channel ${quote(name)} has no room. Use send, which waits.`)
    return result
  })
}

export const request: Action<Args, Flags> = async (invocation, name, given) => {
  const { flags, signal } = invocation
  const sender = new Sender(await invocation.connect(), name)
  const question = await oneMessage(invocation, given)
  const { status, message } = await sender.request<Payload>(question, { timeout: flags.timeout, signal })
  await print(message, { status }, flags)
  if (status < 400) return 0
  if (!flags.json) warn(`The reply has status ${status}.`)
  return exitCodes.error
}
