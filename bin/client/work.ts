import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import type { Delivery } from '../../src/client/delivery.js'
import { answer, handleEach } from '../../src/client/responder.js'
import { subscribe } from '../../src/client/subscription.js'
import { parseDuration, parsePositiveDuration } from '../../src/duration.js'
import { hasCode, invalid, messageOf, quote } from '../../src/errors.js'
import { readWhole } from './input.js'
import type { Action } from './invocation.js'
import { BrokenPipe, warn, writeJson } from './output.js'
import { bare, type Payload, payloadOf } from './payload.js'
import { acknowledge, areQueues, warnOfGap } from './receiving.js'

interface Flags {
  readonly concurrency: number
  readonly ack: string
  readonly retryDelay: string
}

interface Run {
  readonly exitCode: number | null
  readonly signal: string | null
  /** Only for a request. */
  readonly output: Buffer | Error | undefined
}

const running = new Set<ChildProcess>()

async function execute(
  [file = '', ...args]: string[],
  delivery: Delivery<Payload>,
  json: boolean,
): Promise<Run> {
  const { channel, seq, attempt = 1, replyTo } = delivery
  const child = spawn(file, args, {
    // With --json, our own output is for our own lines.
    stdio: ['pipe', replyTo ? 'pipe' : json ? 2 : 'inherit', 'inherit'],
    env: { ...process.env, SLUICE_CHANNEL: channel, SLUICE_SEQ: `${seq}`, SLUICE_ATTEMPT: `${attempt}` },
  })
  running.add(child)
  // A command need not read its input.
  child.stdin?.on('error', () => undefined).end(bare(delivery.message))
  const output = child.stdout ? readWhole(child.stdout).catch((error: Error) => error) : undefined
  try {
    const [exitCode, signal] = await once(child, 'close')
    return { exitCode, signal, output: await output }
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT'
    const cause = isMissing ? 'there is no such program. For a shell line, use: sh -c "…"' : messageOf(error)
    throw invalid(`Cannot run ${quote(file)}: ${cause}.`)
  } finally {
    running.delete(child)
  }
}

async function reply(delivery: Delivery, output: Buffer | Error, succeeded: boolean): Promise<void> {
  try {
    if (output instanceof Error) throw output
    await answer(delivery, payloadOf(output, undefined, 'The output'), succeeded ? 200 : 500)
  } catch (error) {
    if (!hasCode(error, 'too_large', 'invalid')) throw error
    await answer(delivery, `The command's output cannot be sent. ${error.message}`, 500)
  }
}

export const work: Action<[string, string[]], Flags> = async (invocation, channel, command) => {
  const { flags, signal } = invocation
  const { concurrency, json = false } = flags
  const lease = parsePositiveDuration(flags.ack, '--ack')
  const delay = parseDuration(flags.retryDelay, '--retry-delay')
  const session = await invocation.connect()
  const leasing = (await areQueues(session, [channel])) && { ack: lease, prefetch: concurrency }

  const handle = async (delivery: Delivery<Payload>): Promise<void> => {
    const { seq, attempt } = delivery
    warnOfGap(delivery)
    const { output, ...ending } = await execute(command, delivery, json)
    const succeeded = ending.exitCode === 0
    // In these two cases the message is not at fault. It goes back as we leave, with no attempt counted.
    if (ending.signal === 'SIGPIPE' && !output) throw new BrokenPipe()
    if (!succeeded && signal.aborted) return
    if (output) await reply(delivery, output, succeeded)
    else if (succeeded) await acknowledge(delivery)
    else if (leasing) await delivery.nack({ delay })
    if (json) await writeJson({ channel, seq, attempt, ...ending })
    else if (!succeeded)
      warn(`Message ${seq} failed with ${ending.signal ?? `exit code ${ending.exitCode}`}.`)
  }

  const subscription = await subscribe<Payload>(session, channel, { ...leasing, signal })
  invocation.takeTime()
  process.on('exit', () => {
    for (const child of running) child.kill()
  })
  await handleEach(subscription, lease, concurrency, handle).catch((error) => {
    if (error !== signal.reason) throw error
  })
}
