import type { Message } from '../../messages/message.js'
import { overLimit } from '../refusals.js'

/** About what the server spends on a message or an idempotency key besides its bytes. */
export const overheadBytes = 256

export function weightOf(message: Message): number {
  return message.size + overheadBytes
}

export function totalWeight(messages: readonly Message[]): number {
  let total = 0
  for (const message of messages) total += weightOf(message)
  return total
}

/** The bytes held in buffers, by parked senders and as idempotency keys. */
export class MemoryBudget {
  used = 0

  constructor(private readonly limit: number) {}

  checkRoom(bytes: number): void {
    if (this.used + bytes <= this.limit) return
    throw overLimit('bufferedBytes', { bufferedBytes: this.limit })
  }
}
