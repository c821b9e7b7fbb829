import { type Duration, parsePositiveDuration } from '../duration.js'
import { invalid, quote } from '../errors.js'
import { parseName } from '../name.js'
import { type BufferName, bufferPolicies } from './buffers.js'

export interface ChannelOptions {
  readonly type: 'queue' | 'broadcast'
  readonly size: number
  /** A broadcast channel has none. */
  readonly buffer?: BufferName | undefined
  readonly readers: 'any' | 'one'
  readonly writers: 'any' | 'one'
  readonly durable: boolean
  readonly immunity: number
  readonly maxAttempts?: number | undefined
  readonly deadLetter?: string | undefined
  /** Milliseconds. */
  readonly idleTtl?: number | undefined
}

export type GivenOptions = Partial<Omit<ChannelOptions, 'idleTtl'>> & {
  readonly idleTtl?: Duration | undefined
}

/** Fills in the defaults, and refuses options that contradict each other. */
export function resolveOptions(given: GivenOptions): ChannelOptions {
  const type = given.type ?? 'queue'
  const options: ChannelOptions = {
    type,
    size: given.size ?? 0,
    buffer: given.buffer ?? (type === 'queue' ? 'blocking' : undefined),
    readers: given.readers ?? 'any',
    writers: given.writers ?? 'any',
    durable: given.durable ?? false,
    immunity: given.immunity ?? 0,
    maxAttempts: given.maxAttempts,
    deadLetter: given.deadLetter === undefined ? undefined : parseName(given.deadLetter),
    idleTtl: given.idleTtl === undefined ? undefined : parsePositiveDuration(given.idleTtl, 'idleTtl'),
  }
  const fault = contradiction(options)
  if (fault) throw invalid(fault)
  return options
}

function contradiction(options: ChannelOptions): string | undefined {
  if (options.type === 'broadcast') {
    const queueOption = (['buffer', 'maxAttempts', 'deadLetter'] as const).find((key) => options[key])
    if (queueOption) return `${queueOption} is for queues: a broadcast channel keeps its last size messages.`
  }
  if (isLossy(options) && options.size === 0) return `A ${options.buffer} buffer needs a size of 1 or more.`
  if (options.durable && !isBuffered(options)) return 'A durable channel needs a buffer: give it a size.'
  if ((options.maxAttempts === undefined) !== (options.deadLetter === undefined)) {
    return 'maxAttempts and deadLetter go together: give both or neither.'
  }
  return undefined
}

export function isBuffered(options: ChannelOptions): boolean {
  return options.size > 0 || options.buffer === 'infinite'
}

function isLossy(options: ChannelOptions): boolean {
  return options.buffer !== undefined && bufferPolicies[options.buffer].victim !== undefined
}

/** The first option in which two resolved sets differ. */
export function differingOption(
  one: ChannelOptions,
  other: ChannelOptions,
): keyof ChannelOptions | undefined {
  const keys = Object.keys({ ...one, ...other }) as (keyof ChannelOptions)[]
  return keys.find((key) => one[key] !== other[key])
}

/** Why `target` cannot take the dead letters of `source`, if it cannot. */
export function deadLetterFault(
  source: ChannelOptions,
  target: ChannelOptions | undefined,
): string | undefined {
  const subject = `The deadLetter channel ${quote(source.deadLetter ?? '')}`
  if (!target) return `${subject} must be another channel that exists. Create it first.`
  if (target.type !== 'queue' || !isBuffered(target) || isLossy(target)) {
    return `${subject} could lose messages. Make it a queue with a blocking buffer and a size, or an infinite one.`
  }
  if (source.durable && !target.durable) return `${subject} must be durable, as this channel is.`
  return undefined
}
