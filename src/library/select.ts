import { atRandom, byPriority, type SelectCase as CoreCase, Select } from '../channels/select.js'
import { invalid, SluiceError } from '../errors.js'
import { checkChoice, checkOptions } from './checks.js'
import type { ReadEnd, WaitOptions, WriteEnd } from './ends.js'
import { queueOf } from './local-queue.js'
import { perform, waitOptionNames } from './waiting.js'

/** `when` turns a case off. As a function it is asked anew at each select. */
export type SelectCase = { readonly when?: boolean | (() => boolean) | undefined } & (
  | { readonly receive: ReadEnd<unknown> }
  | { readonly send: WriteEnd<never>; readonly message: unknown }
  /** Happens when a receive would end at once, and takes nothing. */
  | { readonly ready: ReadEnd<unknown> }
)

export interface SelectOptions extends WaitOptions {
  /** False is Go's `default`: with no case ready, the result is `undefined` at once. */
  readonly wait?: boolean | undefined
}

/** Holds each send's message to the type of its channel. */
type Checked<Cases> = {
  readonly [Index in keyof Cases]: Cases[Index] extends { readonly send: WriteEnd<infer T> }
    ? { readonly send: unknown; readonly message: T; readonly when?: unknown }
    : unknown
}

type Outcome<Case, Index> =
  | {
      readonly index: Index
      readonly state?: undefined
      readonly message: Case extends { readonly receive: ReadEnd<infer T> } ? T : undefined
    }
  | {
      readonly index: Index
      /** The case's channel has ended, so nothing was sent or received. */
      readonly state: 'closed' | 'poisoned'
      readonly strength?: number
      readonly message?: undefined
    }

/** Testing `index` narrows `message` to that case's type. */
export type Selected<Cases extends readonly SelectCase[]> = {
  [Index in keyof Cases]: Outcome<Cases[Index], Index extends `${infer N extends number}` ? N : number>
}[number]

/** `undefined` is possible only where the options allow giving up. */
type Result<Cases extends readonly SelectCase[], Options> = Promise<
  Selected<Cases> | (Extract<keyof Options, 'timeout' | 'wait'> extends never ? never : undefined)
>

type Order = 'fair' | 'priority'
type AnyOutcome = Outcome<{ receive: ReadEnd<unknown> }, number>
const kinds = ['receive', 'send', 'ready'] as const
const selectOptionNames = [...waitOptionNames, 'wait']

function liveCases(cases: readonly SelectCase[]): CoreCase<unknown>[] {
  if (!Array.isArray(cases))
    throw invalid('A select takes an array of cases, such as [{ receive: channel }].')
  return cases.flatMap((choice, index) => {
    checkOptions(choice, [...kinds, 'message', 'when'], 'key')
    const [kind, second] = kinds.filter((key) => key in choice)
    if (!kind || second || (kind === 'send') !== 'message' in choice) {
      throw invalid(`Case ${index} must be { receive }, { send, message } or { ready }.`)
    }
    const { when = true, message } = choice
    if (!(typeof when === 'function' ? when() : when)) return []
    const channel = queueOf(choice[kind])
    if (!((kind === 'send' ? 'send' : 'receive') in choice[kind])) {
      throw invalid(`Case ${index} has the wrong end of its channel. Use the channel, or its other end.`)
    }
    return [{ index, kind, message, channel }]
  })
}

/** With `priority`, the scan starts at the case `first` and wraps round. */
async function choose(
  cases: readonly SelectCase[],
  options: SelectOptions,
  order: Order,
  first = 0,
  onWin?: (index: number) => void,
): Promise<AnyOutcome | undefined> {
  const live = liveCases(cases)
  const scan = [...live.filter(({ index }) => index >= first), ...live.filter(({ index }) => index < first)]
  const start = (): Select<unknown> => {
    const waiter = new Select(scan).start(order === 'fair' ? atRandom : byPriority, options.wait ?? true)
    waiter.onSettled(() => {
      const winner = waiter.error ? undefined : waiter.outcome()
      if (winner) onWin?.(winner.index)
    })
    return waiter
  }
  const selected = await perform(start, options, selectOptionNames)
  if (!selected) return undefined
  const { index, ending, delivery } = selected
  if (!ending) return { index, message: delivery?.message }
  const winner = cases[index] as SelectCase
  const failure = 'receive' in winner && ending.state === 'closed' && queueOf(winner.receive).failure
  if (failure) throw failure.error
  return { index, ...ending }
}

/** Does exactly one of the cases. `fair`, the default, picks at random among those that are ready. */
export async function select<
  const Cases extends readonly SelectCase[],
  Options extends SelectOptions & { readonly order?: Order | undefined } = Record<never, never>,
>(cases: Cases & NoInfer<Checked<Cases>>, options?: Options): Result<Cases, Options> {
  if (options !== undefined) checkOptions(options, [...selectOptionNames, 'order'])
  const { order = 'fair', ...rest } = options ?? {}
  checkChoice(order, ['fair', 'priority'], 'order')
  return choose(cases, rest, order) as Result<Cases, Options>
}

/** A set of cases to select from again and again. */
export class Alternative<const Cases extends readonly SelectCase[]> {
  readonly #cases: Cases
  #favourite = 0

  constructor(cases: Cases & NoInfer<Checked<Cases>>) {
    this.#cases = cases
  }

  /** The ready case with the lowest index. */
  priSelect<Options extends SelectOptions = Record<never, never>>(options?: Options): Result<Cases, Options> {
    return choose(this.#cases, options ?? {}, 'priority') as Result<Cases, Options>
  }

  /** The first ready case after the last winner, so that no case is served twice while another is ready. */
  fairSelect<Options extends SelectOptions = Record<never, never>>(
    options?: Options,
  ): Result<Cases, Options> {
    const remember = (index: number): void => {
      this.#favourite = index + 1
    }
    return choose(this.#cases, options ?? {}, 'priority', this.#favourite, remember) as Result<Cases, Options>
  }
}

type MessageOf<End> = End extends ReadEnd<infer T> ? T : never

/** The first message of any of the channels, the earliest listed if several have one. Rejects as `receive` does. */
export async function receiveFirst<End extends ReadEnd<unknown>>(
  channels: readonly End[],
  options: WaitOptions = {},
): Promise<MessageOf<End>> {
  const cases = channels.map((receive) => ({ receive }))
  return (await first(channels, cases, options)).message as MessageOf<End>
}

/** Sends to whichever channel takes the message first, and gives its index. Rejects as `send` does. */
export async function sendFirst<T>(
  message: T,
  channels: readonly WriteEnd<T>[],
  options: WaitOptions = {},
): Promise<number> {
  const cases = channels.map((send) => ({ send, message }))
  return (await first(channels, cases, options)).index
}

async function first(
  channels: readonly object[],
  cases: readonly SelectCase[],
  options: WaitOptions,
): Promise<AnyOutcome> {
  checkOptions(options, waitOptionNames)
  const outcome = await choose(cases, options, 'priority')
  if (!outcome)
    throw new SluiceError('timeout', 'None of the channels was ready in time. Allow a longer timeout.')
  if (outcome.state) throw queueOf(channels[outcome.index] as object).endError()
  return outcome
}
