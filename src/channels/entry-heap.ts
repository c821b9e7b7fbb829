import type { Entry } from './entry.js'

/** Entries by lowest `seq`. Each knows its index, so any of them can leave. */
export class EntryHeap<T> {
  private readonly entries: Entry<T>[] = []

  get first(): Entry<T> | undefined {
    return this.entries[0]
  }

  add(entry: Entry<T>): void {
    this.entries.push(entry)
    this.sift(entry, this.entries.length - 1)
  }

  remove(entry: Entry<T>): void {
    const last = this.entries.pop()
    if (last && last !== entry) this.sift(last, entry.heapIndex)
    entry.heapIndex = -1
  }

  /** Moves `entry` from the hole at `start`, up or down, to where it belongs. */
  private sift(entry: Entry<T>, start: number): void {
    let hole = start
    for (let other = this.blocker(entry, hole); other; other = this.blocker(entry, hole)) {
      const vacated = other.heapIndex
      this.put(other, hole)
      hole = vacated
    }
    this.put(entry, hole)
  }

  private blocker(entry: Entry<T>, hole: number): Entry<T> | undefined {
    const parent = hole > 0 ? this.entries[(hole - 1) >> 1] : undefined
    if (parent && parent.seq > entry.seq) return parent
    const left = this.entries[2 * hole + 1]
    const right = this.entries[2 * hole + 2]
    const child = left && right && right.seq < left.seq ? right : left
    return child && child.seq < entry.seq ? child : undefined
  }

  private put(entry: Entry<T>, index: number): void {
    this.entries[index] = entry
    entry.heapIndex = index
  }
}
