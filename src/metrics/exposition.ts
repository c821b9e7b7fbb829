import { Counter, Gauge, type Metric, Registry } from 'prom-client'
import { latencyBounds, type Tally } from './meter.js'

type Labels = Record<string, string>
type Samples = number | readonly (readonly [Labels, number])[]

/** One scrape's figures in Prometheus's format. Its registry is its own, apart from any that a host app has. */
export class Exposition {
  private readonly registry = new Registry()

  get contentType(): string {
    return this.registry.contentType
  }

  gauge(name: string, help: string, samples: Samples): void {
    this.add(Gauge, name, help, samples)
  }

  counter(name: string, help: string, samples: Samples): void {
    this.add(Counter, name, help, samples)
  }

  /** prom-client's own histogram takes observations one by one, and these are in buckets already. */
  latencies(name: string, help: string, tallies: ReadonlyMap<string, Tally>): void {
    const values = [...tallies].flatMap(([operation, { buckets, seconds }]) => {
      let count = 0
      const cumulative = [...buckets].map((inBucket, index) => {
        count += inBucket
        const labels = { operation, le: latencyBounds[index] ?? '+Inf' }
        return { metricName: `${name}_bucket`, labels, value: count }
      })
      return [
        ...cumulative,
        { metricName: `${name}_sum`, labels: { operation }, value: seconds },
        { metricName: `${name}_count`, labels: { operation }, value: count },
      ]
    })
    const metric = { name, help, type: 'histogram', values }
    this.registry.registerMetric({ name, get: async () => metric } as unknown as Metric)
  }

  text(): Promise<string> {
    return this.registry.metrics()
  }

  private add(Kind: typeof Gauge | typeof Counter, name: string, help: string, samples: Samples): void {
    const series = typeof samples === 'number' ? [[{}, samples] as const] : samples
    if (!series[0]) return
    const metric = new Kind({ name, help, labelNames: Object.keys(series[0][0]), registers: [this.registry] })
    for (const [labels, value] of series) metric.inc(labels, value)
  }
}
