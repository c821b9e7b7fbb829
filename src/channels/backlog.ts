import type { Entry, Place } from './entry.js'
import { EntryHeap } from './entry-heap.js'
import { List } from './list.js'

/**
 * The messages that hold a slot in a queue. First deliveries go in `seq` order, so everything in `taken` is older
 * than everything in `fresh`, and the two lists together are the whole buffer in order.
 */
export class Backlog<T> implements Iterable<Entry<T>> {
  leased = 0
  protected readonly fresh = new List<Entry<T>>()
  private readonly taken = new List<Entry<T>>()
  private returned: EntryHeap<T> | undefined = undefined

  get length(): number {
    return this.fresh.length + this.taken.length
  }

  get oldest(): Entry<T> | undefined {
    return this.taken.first ?? this.fresh.first
  }

  get newest(): Entry<T> | undefined {
    return this.fresh.last ?? this.taken.last
  }

  /** The one to deliver next. */
  get available(): Entry<T> | undefined {
    return this.returned?.first ?? this.fresh.first
  }

  add(entry: Entry<T>): void {
    this.fresh.push(entry)
  }

  /** Takes in an entry that was delivered before. Cheap for the newest and the oldest, which are the usual. */
  addTaken(entry: Entry<T>, place: Place): void {
    let successor = entry.seq > (this.taken.last?.seq ?? 0) ? undefined : this.taken.first
    while (successor && successor.seq < entry.seq) successor = this.taken.after(successor)
    this.taken.insertBefore(entry, successor)
    entry.place = 'gone'
    this.move(entry, place)
  }

  /** The one way that an entry changes place. `aside` and `gone` free its slot. */
  move(entry: Entry<T>, place: Place): void {
    if (entry.place === 'leased') this.leased--
    else if (entry.place === 'returned') this.returned?.remove(entry)
    entry.delay?.timer.clear()
    entry.delay = undefined

    if (place === 'aside' || place === 'gone') entry.unlink()
    else if (entry.place === 'fresh') this.taken.push(entry)

    entry.place = place
    if (place === 'leased') this.leased++
    else if (place === 'returned') {
      this.returned ??= new EntryHeap()
      this.returned.add(entry)
    }
  }

  *[Symbol.iterator](): Iterator<Entry<T>> {
    yield* this.taken
    yield* this.fresh
  }
}
