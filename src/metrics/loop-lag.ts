import { type IntervalHistogram, monitorEventLoopDelay } from 'node:perf_hooks'

/** Milliseconds between samples. A finer timer would keep an idle server busy. */
const resolution = 100
/** The figures cover the time since a reading at least this long ago, so that two scrapers both see a stall. */
const shortestWindow = 60_000

/** How late the event loop runs. It is watched only from the first reading on. */
export class LoopLag {
  private histogram: IntervalHistogram | undefined = undefined
  private resetAt = 0

  /** In seconds, by quantile. */
  read(): [quantile: string, seconds: number][] {
    this.histogram ??= monitorEventLoopDelay({ resolution })
    const { histogram } = this
    histogram.enable()
    const lags = [0.5, 0.99, 1].map((quantile): [string, number] => [
      `${quantile}`,
      Math.max(0, histogram.percentile(100 * quantile) / 1e9 - resolution / 1000),
    ])
    if (performance.now() - this.resetAt >= shortestWindow) {
      histogram.reset()
      this.resetAt = performance.now()
    }
    return lags
  }

  stop(): void {
    this.histogram?.disable()
  }
}
