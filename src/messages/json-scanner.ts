const code = (character: string): number => character.charCodeAt(0)
export const [openBrace, closeBrace, openBracket, closeBracket] = [123, 125, 91, 93] as const
const [quoteMark, backslash, comma, colon, minus, plus, point, zero, nine] = [
  34, 92, 44, 58, 45, 43, 46, 48, 57,
]
const endOfInput = -1

const plainInString = new Uint8Array(256).map(
  (_, byte) => +(byte >= 32 && byte !== quoteMark && byte !== backslash),
)
/** After this many plain bytes a string is likely to go on for long. */
const longStretch = 96
const simpleEscapes = new Set([...'"\\/bfnrt'].map(code))
const words = new Map(['true', 'false', 'null'].map((word) => [code(word), Buffer.from(word)]))

/** What closes each value around the one being scanned. A byte a level, so that any depth costs little. */
const sharedStack = Buffer.alloc(1024)

export function hasBom(bytes: Buffer, at: number): boolean {
  return bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf
}

/** Not an `Error`: guessing a body's kind fails this way as a matter of course, and needs no stack. */
export class JsonFault {
  constructor(
    readonly expected: string,
    readonly position: number,
  ) {}

  toString(): string {
    return `expected ${this.expected} at byte ${this.position + 1}`
  }
}

/**
 * Walks UTF-8 JSON by the letter of RFC 8259 without building values, so that a payload can be checked and cut
 * out with every digit intact. Every method throws a `JsonFault` at the first byte that is wrong.
 */
export class JsonScanner {
  position = 0
  private view: DataView | undefined = undefined

  constructor(readonly bytes: Buffer) {
    if (hasBom(bytes, 0)) this.position = 3
  }

  /** Skips white space, and returns the byte after it without passing it. */
  peek(): number {
    let byte = this.bytes[this.position] ?? endOfInput
    while (byte <= 32 && (byte === 32 || byte === 10 || byte === 13 || byte === 9)) {
      byte = this.bytes[++this.position] ?? endOfInput
    }
    return byte
  }

  /** Passes an opening bracket or brace, and returns whether anything is inside. If not, passes the closing one. */
  enter(closing: number): boolean {
    this.position++
    return !this.accept(closing)
  }

  /** After a member: passes a comma and returns true, or passes `closing`. */
  more(closing: number): boolean {
    if (this.accept(comma)) return true
    if (this.accept(closing)) return false
    throw this.fault(`"," or "${String.fromCharCode(closing)}"`)
  }

  /** Passes a key and its colon, and returns where the key's closing quote ends. */
  skipKey(): number {
    if (this.peek() !== quoteMark) throw this.fault('a key in double quotes')
    this.skipString()
    const end = this.position
    if (!this.accept(colon)) throw this.fault('":"')
    return end
  }

  /** Passes one value, and returns how deeply it nests. A loop, so that no depth can overflow the stack. */
  skipValue(): number {
    let open: Uint8Array = sharedStack
    let closing = 0
    let depth = 0
    let deepest = 0
    for (;;) {
      if (closing === closeBrace) this.skipKey()
      const byte = this.peek()
      if (byte === openBrace || byte === openBracket) {
        const inner = byte === openBrace ? closeBrace : closeBracket
        if (depth >= deepest) deepest = depth + 1
        if (this.enter(inner)) {
          if (depth === open.length) open = Buffer.concat([open], 2 * depth)
          open[depth++] = closing
          closing = inner
          continue
        }
      } else this.skipScalar(byte)
      while (depth > 0 && !this.more(closing)) closing = open[--depth] as number
      if (depth === 0) return deepest
    }
  }

  expectEnd(): void {
    if (this.peek() !== endOfInput) throw this.fault('the end')
  }

  private accept(byte: number): boolean {
    if (this.peek() !== byte) return false
    this.position++
    return true
  }

  private skipScalar(first: number): void {
    if (first === quoteMark) this.skipString()
    else if (first === minus || (first >= zero && first <= nine)) this.skipNumber()
    else {
      const word = words.get(first)
      if (!word?.every((byte, index) => this.bytes[this.position + index] === byte))
        throw this.fault('a value')
      this.position += word.length
    }
  }

  private skipString(): void {
    const { bytes } = this
    const { length } = bytes
    let position = this.position + 1
    for (;;) {
      const longAt = position + longStretch
      while (position < length && plainInString[bytes[position] as number] === 1) {
        if (++position === longAt) position = this.skipPlainWords(position)
      }
      this.position = position
      if (bytes[position] === quoteMark) break
      if (bytes[position] !== backslash) throw this.fault('a closing quote')
      position += this.escapeLength()
    }
    this.position++
  }

  /** Passes four bytes at a time, up to the first four that may hold a quote, a backslash or a control character. */
  private skipPlainWords(start: number): number {
    const { buffer, byteOffset, length } = this.bytes
    this.view ??= new DataView(buffer, byteOffset, length)
    const { view } = this
    let position = start
    for (; position + 4 <= length; position += 4) {
      const word = view.getInt32(position, true)
      // An ASCII byte gets its top bit set by a subtraction that takes it below zero.
      const below =
        (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)
      if ((below & ~word & 0x80808080) !== 0) break
    }
    return position
  }

  private escapeLength(): number {
    const { bytes, position } = this
    if (simpleEscapes.has(bytes[position + 1] ?? endOfInput)) return 2
    if (/^u[\da-fA-F]{4}$/.test(bytes.toString('latin1', position + 1, position + 6))) return 6
    throw this.fault('a valid escape')
  }

  private skipNumber(): void {
    const { bytes } = this
    if (bytes[this.position] === minus) this.position++
    if (bytes[this.position] === zero) this.position++
    else this.skipDigits()
    if (bytes[this.position] === point) {
      this.position++
      this.skipDigits()
    }
    if (((bytes[this.position] ?? 0) | 32) !== code('e')) return
    const sign = bytes[++this.position]
    if (sign === plus || sign === minus) this.position++
    this.skipDigits()
  }

  private skipDigits(): void {
    const start = this.position
    let byte = this.bytes[start] ?? endOfInput
    while (byte >= zero && byte <= nine) byte = this.bytes[++this.position] ?? endOfInput
    if (this.position === start) throw this.fault('a digit')
  }

  private fault(expected: string): JsonFault {
    return new JsonFault(expected, this.position)
  }
}

/** How deeply a whole JSON text nests, or what is wrong with it. */
export function checkJson(bytes: Buffer): number | JsonFault {
  const scanner = new JsonScanner(bytes)
  try {
    const depth = scanner.skipValue()
    scanner.expectEnd()
    return depth
  } catch (fault) {
    if (fault instanceof JsonFault) return fault
    throw fault
  }
}
