import type { SluiceError } from '../errors.js'

/** Ends one operation from outside. An `AbortController` would cost more than the operation itself. */
export class Cancellation {
  reason: SluiceError | undefined = undefined
  private listener: ((reason: SluiceError) => void) | undefined = undefined

  cancel(reason: SluiceError): void {
    if (this.reason) return
    this.reason = reason
    this.listener?.(reason)
  }

  /** Replaces the one listener, and calls it at once if the operation is cancelled already. */
  onCancel(listener: ((reason: SluiceError) => void) | undefined): void {
    this.listener = listener
    if (this.reason) listener?.(this.reason)
  }
}
