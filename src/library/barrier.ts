import { List } from '../channels/list.js'
import { Waiter } from '../channels/waiter.js'
import { invalid, SluiceError } from '../errors.js'
import { checkCount } from './checks.js'
import type { WaitOptions } from './ends.js'
import { perform } from './waiting.js'

class Arrival extends Waiter<number> {
  protected expire(timeout: number): void {
    const message = `Not all parties reached the barrier within ${timeout} ms. Check that those who left it have resigned.`
    this.reject(new SluiceError('timeout', message))
  }
}

/** Holds each party until all have arrived, round after round. */
export class Barrier {
  readonly #arrivals = new List<Arrival>()
  #parties: number
  #round = 1

  constructor(parties: number) {
    this.#parties = checkCount(parties, 0, 'parties')
  }

  get parties(): number {
    return this.#parties
  }

  get waiting(): number {
    return this.#arrivals.length
  }

  /** Gives the number of the round, from 1. A party that gives up no longer counts as arrived. */
  async sync(options?: WaitOptions): Promise<number> {
    if (this.#parties === 0) throw invalid('This barrier has no parties. Call enroll first.')
    return perform(() => {
      const arrival = new Arrival()
      this.#arrivals.push(arrival)
      this.#openIfFull()
      return arrival
    }, options)
  }

  /** Adds a party, from the current round on. */
  enroll(): void {
    this.#parties++
  }

  /** Removes a party that is not waiting, which may be the last one that the others wait for. */
  resign(): void {
    if (this.#parties === 0) throw invalid('This barrier has no party left to resign.')
    this.#parties--
    this.#openIfFull()
  }

  #openIfFull(): void {
    if (this.waiting === 0 || this.waiting < this.#parties) return
    const round = this.#round++
    while (this.#arrivals.first) this.#arrivals.first.resolve(round)
  }
}
