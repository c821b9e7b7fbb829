import { atEndOfTurn } from '../end-of-turn.js'

/** Large enough to make a write worth its system call, small enough that the peer can start on it. */
const writeAt = 64 * 1024

/** The connection under an outbox. */
export interface Wire<Piece> {
  /** Bytes written that the system has not yet taken. */
  backlog(): number
  write(pieces: Piece[]): void
  /** The outbox was congested, and no longer is. */
  relieved(): void
}

/** Gathers what goes out on one connection into one write for each turn of the event loop. */
export class Outbox<Piece extends { readonly length: number }> {
  private pieces: Piece[] = []
  private gathered = 0
  private isDue = false
  private wasCongested = false

  constructor(
    private readonly wire: Wire<Piece>,
    private readonly limit: number,
  ) {}

  get backlog(): number {
    return this.gathered + this.wire.backlog()
  }

  get congested(): boolean {
    if (this.backlog < this.limit) return false
    this.wasCongested = true
    return true
  }

  push(piece: Piece): void {
    this.pieces.push(piece)
    // One more for the framing, so that empty messages add up too.
    this.gathered += piece.length + 1
    if (this.gathered >= writeAt) this.flush()
    if (this.isDue) return
    this.isDue = true
    atEndOfTurn(this.endTurn)
  }

  flush(): void {
    if (this.pieces.length === 0) return
    const { pieces } = this
    this.pieces = []
    this.gathered = 0
    this.wire.write(pieces)
  }

  private readonly endTurn = (): void => {
    this.isDue = false
    this.flush()
    this.drained()
  }

  /** Call it when the connection has written its backlog. */
  drained(): void {
    if (!this.wasCongested || this.congested) return
    this.wasCongested = false
    this.wire.relieved()
  }
}
