// The meeting point of a job's nodes. Each node arrives and waits; the root waits for all, does its serial work and
// releases them. A halt, from any thread, ends every wait for good.

// Indices into the shared words, a cache line apart so that spinning on one does not slow writes to another.
const arrivals = 0
const releases = 16
const resumptions = 32
const halted = 48

/** About what it costs to sleep and be woken. */
const spinMs = 0.1
const mostSkippedSpins = 256

export class Barrier {
  /** Waits left that go straight to sleep, and how many there will be after the next spin in vain. */
  #skippedSpins = 0
  #penalty = 0

  constructor(
    readonly nodes: number,
    readonly words: Int32Array = new Int32Array(new SharedArrayBuffer(256)),
  ) {}

  get halted(): boolean {
    return Atomics.load(this.words, halted) === 1
  }

  /** On a node: waits for the root's release. False after a halt. */
  arrive(): boolean {
    const seen = Atomics.load(this.words, releases)
    if (Atomics.add(this.words, arrivals, 1) === this.nodes - 2) Atomics.notify(this.words, arrivals)
    return this.#awaitChange(releases, seen)
  }

  /** On the root: waits for every other node to arrive. False after a halt. */
  gather(): boolean {
    for (;;) {
      const arrived = Atomics.load(this.words, arrivals)
      if (arrived === this.nodes - 1) return !this.halted
      if (!this.#awaitChange(arrivals, arrived)) return false
    }
  }

  /** On the root, after `gather`. */
  release(): void {
    if (this.nodes === 1) return
    Atomics.store(this.words, arrivals, 0)
    this.#advance(releases)
  }

  /** On the root: calls `announce`, then waits for `resume`. False after a halt. */
  pause(announce: () => void): boolean {
    const seen = Atomics.load(this.words, resumptions)
    announce()
    return this.#awaitChange(resumptions, seen)
  }

  resume(): void {
    this.#advance(resumptions)
  }

  halt(): void {
    // The flag comes first, so a thread either sees it or finds its word changed when it tries to sleep.
    Atomics.store(this.words, halted, 1)
    for (const word of [arrivals, releases, resumptions]) this.#advance(word)
  }

  #advance(word: number): void {
    Atomics.add(this.words, word, 1)
    Atomics.notify(this.words, word)
  }

  #awaitChange(word: number, seen: number): boolean {
    if (this.halted) return false
    this.#spin(word, seen)
    while (Atomics.load(this.words, word) === seen) Atomics.wait(this.words, word, seen)
    return !this.halted
  }

  /** When threads outnumber cores, a spin holds up the very thread it waits for. So each one in vain makes the next rarer. */
  #spin(word: number, seen: number): void {
    if (this.#skippedSpins > 0) {
      this.#skippedSpins--
      return
    }
    let deadline = 0
    for (let turn = 1; Atomics.load(this.words, word) === seen; turn++) {
      if (turn % 128 !== 0) continue
      const now = performance.now()
      deadline ||= now + spinMs
      if (now < deadline) continue
      this.#skippedSpins = this.#penalty
      this.#penalty = Math.min(2 * this.#penalty + 1, mostSkippedSpins)
      return
    }
    this.#penalty >>= 1
  }
}
