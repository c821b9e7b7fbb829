import type { Channel } from '../../channels/channel.js'
import type { Ending } from '../../channels/parties.js'
import type { Sink } from '../../channels/subscription.js'
import type { Message } from '../../messages/message.js'
import type { Envelope, Subscription } from '../broker.js'
import type { Journal } from './journal/journal.js'
import { weightOf } from './memory-budget.js'
import type { Returns } from './returns.js'

/** What all of a broker's held subscriptions share. */
export interface Holding {
  readonly journal: Journal
  readonly returns: Returns
  /** The bytes that one of them may hold before it is given no more. */
  readonly window: number
  readonly open: Set<HeldSubscription>
}

interface HeldEvent {
  /** The number of the commit that it waits for. */
  readonly commit: number
  readonly content: Envelope | (() => void)
}

/** Stands between a durable channel and a sink, and passes on each event, in order, once its cause is on disk. */
export class HeldSubscription implements Sink<Message>, Subscription {
  start: Subscription['start'] = undefined
  exhausted = false
  private source: Subscription | undefined = undefined
  private held: HeldEvent[] = []
  private heldBytes = 0
  private awaited: number | undefined = undefined
  private started = false

  constructor(
    private readonly holding: Holding,
    private readonly channel: Channel<Message>,
    private readonly sink: Sink<Message>,
  ) {}

  get congested(): boolean {
    const { window, journal } = this.holding
    return this.heldBytes >= window || journal.failure !== undefined || this.sink.congested
  }

  connect(source: Subscription): void {
    this.source = source
    this.start = source.start
    this.exhausted = source.exhausted
    this.holding.open.add(this)
  }

  message(envelope: Envelope): void {
    this.heldBytes += weightOf(envelope.message)
    this.hold(envelope)
  }

  gap(from: number, to: number): void {
    this.hold(() => this.sink.gap(from, to))
  }

  end(ending: Ending): void {
    this.hold(() => {
      this.holding.open.delete(this)
      this.sink.end(ending)
    })
  }

  resume(): void {
    this.started = true
    this.release()
  }

  cancel(): void {
    this.holding.open.delete(this)
    void this.source?.cancel()
    this.putBack(() => true)
    this.held = []
  }

  /** Passes on what it can, and asks the channel for more. */
  release(): void {
    if (!this.started) return
    const { held, sink } = this
    let count = 0
    // A sink that cancels meanwhile replaces the list.
    for (; count < held.length && held === this.held; count++) {
      const { commit, content } = held[count] as HeldEvent
      if (commit > this.holding.journal.flushedUpTo) break
      if (typeof content === 'function') content()
      else if (sink.congested) break
      else {
        this.heldBytes -= weightOf(content.message)
        sink.message(content)
      }
    }
    held.splice(0, count)
    this.source?.resume()
  }

  private hold(content: HeldEvent['content']): void {
    const { pending, flushedUpTo } = this.holding.journal
    const commit = pending?.number ?? flushedUpTo
    this.held.push({ commit, content })
    if (commit === this.awaited) return
    this.awaited = commit
    // Never at once: the channel is in the middle of a step.
    void Promise.resolve(pending?.done).then(
      () => {
        if (this.awaited === commit) this.awaited = undefined
        this.release()
      },
      // Leases would run out unseen. The other events stay held until the journal recovers.
      () => this.putBack(({ receipt }) => receipt !== undefined),
    )
  }

  private putBack(wanted: (envelope: Envelope) => boolean): void {
    const envelopes: Envelope[] = []
    this.held = this.held.filter(({ content }) => {
      if (typeof content === 'function' || !wanted(content)) return true
      this.heldBytes -= weightOf(content.message)
      envelopes.push(content)
      return false
    })
    this.holding.returns.putBack(this.channel, envelopes)
  }
}
