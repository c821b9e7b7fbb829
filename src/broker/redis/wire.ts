/* What passes between a node and the script. Payloads travel beside the JSON, never in it. */
import { bytesMessage, type Message } from '../../messages/message.js'

/** An operation for the script: `op` names an entry of its `Ops`. */
export interface Op {
  readonly op: string
  [field: string]: unknown
}

export interface WireDelivery {
  readonly seq: number
  /** Its place among the letter's bodies. */
  readonly body: number
  readonly attempt?: number
  readonly receipt?: string
  readonly replyTo?: string
}

export interface WireEnding {
  readonly state: 'closed' | 'poisoned'
  readonly strength?: string
}

export interface Letter {
  /** In threes: the kind of event, the operation or feed that it concerns, and its value. */
  readonly events: readonly unknown[]
  readonly bodies: readonly Message[]
}

/** A letter for the kind, then the size in hex. */
const headerBytes = 9
/** What the script adds to a message's size when it weighs one. */
export const overheadBytes = 256

export function bodyOf({ kind, data, size }: Message): string | Buffer {
  const header = kind[0] + size.toString(16).padStart(headerBytes - 1, '0')
  return typeof data === 'string' ? header + data : Buffer.concat([Buffer.from(header), data])
}

export function readLetter(bytes: Buffer): Letter {
  const eventsEnd = bytes.indexOf('\n')
  const bodies: Message[] = []
  for (let at = eventsEnd + 1; at < bytes.length; ) {
    const header = bytes.toString('latin1', at, at + headerBytes)
    const size = Number.parseInt(header.slice(1), 16)
    const start = at + headerBytes
    at = start + size
    bodies.push(
      header[0] === 'b'
        ? bytesMessage(bytes.subarray(start, at))
        : { kind: header[0] === 'j' ? 'json' : 'text', data: bytes.toString('utf8', start, at), size },
    )
  }
  return { events: JSON.parse(bytes.toString('utf8', 0, eventsEnd)), bodies }
}

/** Lua's cjson refuses half a surrogate pair, which a key or a token may hold, so its escape becomes plain text. */
export function jsonForLua(value: unknown): string {
  const json = JSON.stringify(value)
  return json.includes('\\ud')
    ? json.replace(/\\(\\|ud)/g, (all, next) => (next === 'ud' ? `\\${all}` : all))
    : json
}

/** Lua writes an empty list as `{}`, and nothing as `false`. */
export function listOf<Item>(value: readonly Item[] | object | false): Item[] {
  return Array.isArray(value) ? value : []
}
