import { Backlog } from '../channels/backlog.js'
import type { BufferPolicy as CorePolicy } from '../channels/buffers.js'
import type { Entry } from '../channels/entry.js'
import { invalid } from '../errors.js'
import type { BufferPolicy } from './ends.js'

/** Fits a user's policy to the core, which must not be thrown through in the middle of a step. */
export class CustomBuffer<T> extends Backlog<T> implements CorePolicy {
  onFault: ((error: unknown) => void) | undefined = undefined

  constructor(private readonly policy: BufferPolicy<T>) {
    super()
    if (typeof (policy?.compare ?? policy?.drop) !== 'function') {
      throw invalid('A buffer of your own needs a compare function, a drop function, or both.')
    }
  }

  admits(held: number, size: number): boolean {
    return held < size || this.policy.drop !== undefined
  }

  victim<Value>(backlog: Backlog<Value>, arriving: Entry<Value>): Entry<Value> | undefined {
    const entries = [...backlog, arriving].filter((entry) => entry.place !== 'leased')
    return this.guarded(() => {
      const index = this.policy.drop?.(entries.map((entry) => entry.value as unknown as T))
      const victim = entries[index as number]
      if (victim) return victim
      throw invalid(`drop returned ${index}. Return an index from 0 to ${entries.length - 1}.`)
    })
  }

  override add(entry: Entry<T>): void {
    this.fresh.insertBefore(
      entry,
      this.guarded(() => this.successorOf(entry)),
    )
  }

  private successorOf({ value }: Entry<T>): Entry<T> | undefined {
    let successor: Entry<T> | undefined
    let other = this.fresh.last
    while (other && (this.policy.compare?.(other.value, value) ?? 0) > 0) {
      successor = other
      other = other.previous as Entry<T> | undefined
    }
    return successor
  }

  private guarded<Result>(ask: () => Result): Result | undefined {
    try {
      return ask()
    } catch (error) {
      queueMicrotask(() => this.onFault?.(error))
      return undefined
    }
  }
}
