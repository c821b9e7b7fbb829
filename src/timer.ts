export const longestNativeDelay = 2 ** 31 - 1

/** `setTimeout` for any duration: past 24.8 days the native one fires at once. */
export class Timer {
  private handle: ReturnType<typeof setTimeout> | undefined

  constructor(milliseconds: number, fire: () => void) {
    this.arm(milliseconds, fire)
  }

  clear(): void {
    clearTimeout(this.handle)
  }

  private arm(remaining: number, fire: () => void): void {
    this.handle =
      remaining <= longestNativeDelay
        ? setTimeout(fire, Math.ceil(remaining))
        : setTimeout(() => this.arm(remaining - longestNativeDelay, fire), longestNativeDelay)
  }
}
