import { BusyMap } from '../busy-map.js'
import { newSecret } from '../secret.js'
import { Timer } from '../timer.js'
import type { Entry } from './entry.js'
import { Linked, type List } from './list.js'
import type { Queue } from './queue.js'

/** How a receiver wants its messages leased. */
export interface LeaseTerms<T> {
  readonly leases: Leases<T>
  /** Milliseconds; 0 never expires. */
  readonly duration: number
  /** The leases of one connection, kept up to date here. */
  readonly held?: List<Holding<T>> | undefined
}

/** A lease's place among those of its connection. The lease itself is in its channel's list. */
export class Holding<T> extends Linked {
  constructor(readonly lease: Lease<T>) {
    super()
  }
}

/** One delivery that awaits its acknowledgement. It can outlive its message, which a lossy buffer may drop. */
export class Lease<T> extends Linked {
  readonly receipt = newSecret()
  /** Hears that the lease is over, whatever the cause. */
  onEnd: (() => void) | undefined = undefined
  /** Wall-clock time, for those who look. */
  expiresAt = 0
  private timer: Timer | undefined = undefined
  private readonly holding: Holding<T> = new Holding(this)

  constructor(
    readonly queue: Queue<T>,
    readonly entry: Entry<T>,
    private readonly terms: LeaseTerms<T>,
  ) {
    super()
    entry.lease = this
    queue.leases.push(this)
    terms.held?.push(this.holding)
    terms.leases.live.set(this.receipt, this)
    this.extend()
  }

  /** Starts the time anew: for `duration`, or for as long as at first. */
  extend(duration = this.terms.duration): void {
    this.timer?.clear()
    this.expiresAt = Date.now() + duration
    if (duration > 0) this.timer = new Timer(duration, () => giveBack([this], true))
  }

  /** Makes the receipt stale, and leaves the message where it is. */
  end(): void {
    this.timer?.clear()
    this.entry.lease = undefined
    this.unlink()
    this.holding.unlink()
    this.terms.leases.live.delete(this.receipt)
    this.onEnd?.()
  }
}

/** The live leases by receipt. */
export class Leases<T> {
  readonly live = new BusyMap<string, Lease<T>>()

  /** A receipt given twice is stale the second time. */
  find(receipts: readonly string[]): { found: Set<Lease<T>>; stale: string[] } {
    const found = new Set<Lease<T>>()
    const stale: string[] = []
    for (const receipt of receipts) {
      const lease = this.live.get(receipt)
      if (lease && !found.has(lease)) found.add(lease)
      else stale.push(receipt)
    }
    return { found, stale }
  }
}

export function acknowledge<T>(leases: Iterable<Lease<T>>): void {
  conclude(leases, ({ queue, entry }) => queue.retire(entry, 'received'))
}

/** `failed` counts the delivery toward `maxAttempts`. */
export function giveBack<T>(leases: Iterable<Lease<T>>, failed: boolean, delay = 0): void {
  conclude(leases, ({ queue, entry }) => queue.takeBack(entry, failed, delay))
}

/** Nothing goes out until all are done, so that messages which return together leave again in order. */
function conclude<T>(leases: Iterable<Lease<T>>, decide: (lease: Lease<T>) => void): void {
  const queues = new Set<Queue<T>>()
  for (const lease of [...leases]) {
    lease.end()
    decide(lease)
    queues.add(lease.queue)
  }
  for (const queue of queues) queue.flow()
}
