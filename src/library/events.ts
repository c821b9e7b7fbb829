/*
 * CSP's events. Processes form a tree: a group runs parties side by side, and a party may be running a group. An
 * event that a group shares needs all of its parties, and any other needs one. Nothing is possible between offers,
 * so a new offer need only look for events that it is itself part of, and settles every partner in the same step.
 */
import { Waiter } from '../channels/waiter.js'
import { quote, SluiceError } from '../errors.js'
import type { Random } from './random.js'

export class Offer extends Waiter<string> {
  constructor(
    readonly party: Party,
    readonly events: readonly string[],
    /** Whether it can end with no partner: by a timeout or a signal of its own. */
    readonly canLapse: boolean,
  ) {
    super()
    party.offer = this
  }

  protected expire(timeout: number): void {
    const message = `No event of ${this.events.map(quote).join(', ')} happened within ${timeout} ms. Allow a longer timeout.`
    this.reject(new SluiceError('timeout', message))
  }

  protected override withdraw(): void {
    this.party.offer = undefined
  }
}

export class Party {
  offer: Offer | undefined = undefined
  inner: Group | undefined = undefined
  ended = false

  constructor(
    readonly group: Group,
    readonly random: Random,
  ) {}

  /** The offers that would take part if this party did the event. None if it cannot. */
  offersFor(event: string, random: Random): Offer[] {
    if (this.inner) return this.inner.offersFor(event, random)
    return this.offer?.events.includes(event) ? [this.offer] : []
  }

  /** Makes one of the offer's events happen, if any can, and says which. */
  match(offer: Offer): string | undefined {
    const possible = offer.events.flatMap((event) => {
      const partners = this.partnersFor(event, this.group.random)
      return partners ? [{ event, partners }] : []
    })
    if (possible.length === 0) return undefined
    const { event, partners } = possible[this.group.random.below(possible.length)] as (typeof possible)[0]
    for (const each of [...partners, offer]) each.resolve(event)
    return event
  }

  private partnersFor(event: string, random: Random): Offer[] | undefined {
    const { shared, parties, owner } = this.group
    const others = shared.has(event) ? parties.filter((party) => party !== this) : []
    const beside = allOffers(others, event, random)
    const above = beside && (owner ? owner.partnersFor(event, random) : [])
    return beside && above && [...beside, ...above]
  }
}

export class Group {
  readonly parties: Party[] = []

  constructor(
    readonly shared: ReadonlySet<string>,
    readonly random: Random,
    readonly owner: Party | undefined,
  ) {}

  offersFor(event: string, random: Random): Offer[] {
    if (this.shared.has(event)) return allOffers(this.parties, event, random) ?? []
    const able = this.parties
      .map((party) => party.offersFor(event, random))
      .filter(({ length }) => length > 0)
    return able.length === 0 ? [] : (able[random.below(able.length)] as Offer[])
  }

  /** Whether every party that has not ended waits for an event, with nothing else to wake it. */
  get isStuck(): boolean {
    return this.parties.every(
      ({ ended, inner, offer }) => ended || inner?.isStuck || offer?.canLapse === false,
    )
  }

  get offers(): Offer[] {
    return this.parties.flatMap(({ inner, offer }) => inner?.offers ?? offer ?? [])
  }
}

function allOffers(parties: readonly Party[], event: string, random: Random): Offer[] | undefined {
  const offers: Offer[] = []
  for (const party of parties) {
    const more = party.offersFor(event, random)
    if (more.length === 0) return undefined
    offers.push(...more)
  }
  return offers
}
