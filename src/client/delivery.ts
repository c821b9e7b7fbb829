import type { Duration } from '../duration.js'
import { hasCode, invalid } from '../errors.js'
import { Call } from './call.js'
import { checkOptions } from './checks.js'
import type { Session } from './session.js'
import type { Envelope, Gap } from './wire.js'

/** A message with its envelope. `ack`, `nack` and `extend` give false if the lease was lost, and the message may come again. */
export interface Delivery<T = unknown> {
  readonly channel: string
  readonly seq: number
  readonly message: T
  /** Counts the deliveries of a leased message, from 1. */
  readonly attempt: number | undefined
  /** There if the message is a request. */
  readonly replyTo: string | undefined
  /** On a broadcast channel: the messages just before this one that were no longer kept. */
  readonly gap: Gap | undefined
  ack(): Promise<boolean>
  nack(options?: { readonly delay?: Duration | undefined }): Promise<boolean>
  /** Starts the lease anew: for this long, or for as long as at first. */
  extend(duration?: Duration): Promise<boolean>
  /** Answers a request, which also acknowledges it. Rejects with `stale` if nobody waits for the answer. */
  reply(message: unknown, options?: { readonly status?: number | undefined }): Promise<void>
}

const confirmed = Promise.resolve(true)

export class Received<T> implements Delivery<T> {
  readonly channel: string
  readonly seq: number
  readonly message: T
  readonly attempt: number | undefined
  readonly replyTo: string | undefined
  readonly gap: Gap | undefined
  readonly #session: Session
  readonly #receipt: string | undefined
  /** The outcome of whatever ended the lease. */
  #settled: Promise<boolean> | undefined

  constructor(session: Session, envelope: Envelope) {
    this.channel = envelope.channel
    this.seq = envelope.seq
    this.message = session.codec.decode(envelope) as T
    this.attempt = envelope.attempt
    this.replyTo = envelope.replyTo
    this.gap = envelope.gap
    this.#session = session
    this.#receipt = envelope.receipt
  }

  ack(): Promise<boolean> {
    this.#settled ??= this.#receipt === undefined ? confirmed : this.#session.connection.ack(this.#receipt)
    return this.#settled
  }

  async nack(options: { readonly delay?: Duration | undefined } = {}): Promise<boolean> {
    checkOptions(options, ['delay'])
    if (this.#receipt === undefined || this.#settled) {
      throw invalid('This message is not leased, or no longer. To give one back, subscribe with ack.')
    }
    this.#settled = changeLeases(this.#session, 'nack', [this.#receipt], options)
    return this.#settled.catch((error) => {
      this.#settled = undefined
      throw error
    })
  }

  async extend(duration?: Duration): Promise<boolean> {
    if (this.#receipt === undefined || this.#settled) return false
    return changeLeases(this.#session, 'extend', [this.#receipt], { ack: duration })
  }

  async reply(message: unknown, options: { readonly status?: number | undefined } = {}): Promise<void> {
    checkOptions(options, ['status'])
    const { replyTo } = this
    if (replyTo === undefined) throw invalid('This message is not a request, so it takes no reply.')
    const head = JSON.stringify({ op: 'reply', replyTo, ...options }).slice(1, -1)
    const call = new Call(`${head},${this.#session.codec.fields(message)}`, () => undefined, {})
    await this.#session.outflow.carry('replies', call)
    this.#settled ??= confirmed
  }
}

/** Leases end with their socket, so there is nothing to wait for when it is down. */
async function changeLeases(
  session: Session,
  op: string,
  receipts: string[],
  fields: object,
): Promise<boolean> {
  if (session.connection.status !== 'up') return false
  try {
    return (await session.ask<{ stale: string[] }>(op, { receipts, ...fields })).stale.length === 0
  } catch (error) {
    if (hasCode(error, 'invalid')) throw error
    return false
  }
}

export function receiptsOf(envelopes: readonly Envelope[]): string[] {
  return envelopes.flatMap(({ receipt }) => receipt ?? [])
}

/** For messages that the program never saw, so that the delivery does not count as failed. */
export async function giveBack(session: Session, receipts: string[]): Promise<void> {
  if (receipts.length > 0) await changeLeases(session, 'nack', receipts, { unread: true })
}

/** Milliseconds, for the leases that the client takes by itself. */
export const defaultLease = 30_000

/** Runs `renew` often enough to keep something that lasts for `lifetime`, until the function returned is called. */
export function keepRenewing(lifetime: number, renew: () => unknown): () => void {
  const timer = setInterval(renew, Math.min(lifetime / 3, 3_600_000))
  // Renewing is no reason for a Node process to stay.
  timer.unref?.()
  return () => clearInterval(timer)
}

export function keepLeases(session: Session, lifetime: number, receipts: () => string[]): () => void {
  return keepRenewing(lifetime, () => {
    const held = receipts()
    return held.length > 0 && changeLeases(session, 'extend', held, {})
  })
}
