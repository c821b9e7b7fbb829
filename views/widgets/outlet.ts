import { onceCreated, type Run, report } from './wiring.js'

/** The events on their way to one channel. It sends one at a time, and keeps only the newest. */
export class Outlet {
  /** In wrappers, since equal events must be told apart. The first may be parked on the server. */
  private readonly waiting: { readonly event: unknown }[] = []
  private sending: AbortController | undefined
  private run: Run | undefined

  constructor(
    private readonly applet: Element,
    private readonly channel: string,
    private readonly capacity: number,
  ) {}

  push(event: unknown): void {
    if (this.waiting.push({ event }) > this.capacity) {
      this.waiting.shift()
      this.sending?.abort()
    }
    void this.sendFirst()
  }

  /** With no run, what is parked is withdrawn, and kept for the next. */
  use(run: Run | undefined): void {
    this.run = run
    if (run) void this.sendFirst()
    else this.sending?.abort()
  }

  private async sendFirst(): Promise<void> {
    const [first] = this.waiting
    if (this.sending || !this.run || !first) return
    this.sending = new AbortController()
    const { signal } = this.sending
    const channel = this.run.client.channel(this.channel)
    let withdrawn = false
    try {
      // Under a key, a send that a lost connection cut off is repeated, and arrives once.
      await onceCreated(this.applet, signal, () => channel.send(first.event, { signal, key: true }))
    } catch (error) {
      withdrawn = error === signal.reason
      if (!signal.aborted) report(this.applet, error)
    }
    if (!withdrawn && this.waiting[0] === first) this.waiting.shift()
    this.sending = undefined
    void this.sendFirst()
  }
}
