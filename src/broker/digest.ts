import { createHash } from 'node:crypto'
import type { Message } from '../messages/message.js'

/** Tells a repeated send from another one under the same idempotency key. It is stored, so it must not change. */
export function digestOf(messages: readonly Message[]): string {
  const hash = createHash('sha256')
  for (const { kind, size, data } of messages) hash.update(`${kind} ${size}\n`).update(data)
  return hash.digest().toString('base64url', 0, 16)
}
