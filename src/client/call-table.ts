import type { Call } from './call.js'

const slotCount = 4096

/**
 * Open calls by id. A `Map` alone would do, but under this churn its discarded tables keep finished calls alive
 * through garbage collections. So it holds only the calls that outlast many later ones.
 */
export class CallTable {
  size = 0
  private readonly recent: (Call | undefined)[] = []
  private readonly lasting = new Map<number, Call>()

  add(call: Call): void {
    const earlier = this.recent[call.id % slotCount]
    if (earlier) this.lasting.set(earlier.id, earlier)
    this.recent[call.id % slotCount] = call
    this.size++
  }

  get(id: number): Call | undefined {
    const call = this.recent[id % slotCount]
    return call?.id === id ? call : this.lasting.get(id)
  }

  delete(call: Call): void {
    if (this.recent[call.id % slotCount] === call) this.recent[call.id % slotCount] = undefined
    else if (!this.lasting.delete(call.id)) return
    this.size--
  }

  /** In the order asked for, which is also the order of any repeats. */
  all(): Call[] {
    const recent = this.recent.filter((call) => call !== undefined)
    return [...this.lasting.values(), ...recent].sort((one, other) => one.id - other.id)
  }
}
