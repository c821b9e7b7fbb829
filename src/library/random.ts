import { createHash, randomUUID } from 'node:crypto'

/** Choices that a seed decides. Each fork has a run of its own, so one process's timing cannot sway another's. */
export class Random {
  #draws = 0

  constructor(private readonly seed: string = randomUUID()) {}

  /** A whole number from 0 up to, but not including, `count`. */
  below(count: number): number {
    return count === 1 ? 0 : this.#draw().readUIntBE(0, 6) % count
  }

  fork(): Random {
    return new Random(this.#draw().toString('base64'))
  }

  #draw(): Buffer {
    return createHash('sha256')
      .update(`${this.#draws++} ${this.seed}`)
      .digest()
  }
}
