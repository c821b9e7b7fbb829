/** Milliseconds. A shorter time would make one message look like a flood. */
const shortestSpan = 900

interface Reading {
  readonly count: number
  readonly at: number
  readonly rate: number | undefined
}

/** Turns the counters that one viewer is shown into rates. */
export class Rates {
  private earlier = new Map<string, Reading>()
  private current = new Map<string, Reading>()

  /** How fast the count rises, a second. There is no telling at the first look. */
  of(key: string, count: number, at: number): number | undefined {
    const last = this.earlier.get(key)
    const rate = last && (1000 * Math.max(0, count - last.count)) / (at - last.at)
    const reading = last && at - last.at < shortestSpan ? last : { count, at, rate }
    this.current.set(key, reading)
    return reading.rate
  }

  /** Call it after each look. */
  forgetUnused(): void {
    this.earlier = this.current
    this.current = new Map()
  }
}
