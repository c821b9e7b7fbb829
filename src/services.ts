import type { BaseLogger } from 'pino'
import type { Broker } from './broker/broker.js'
import { MemoryBroker } from './broker/embedded/memory-broker.js'
import type { ChannelOptions } from './channels/options.js'
import type { Config } from './config/schema.js'
import { invalid, messageOf, quote } from './errors.js'
import { Meter } from './metrics/meter.js'
import { jobChannelPrefix, parseName } from './name.js'

export type Log = Pick<BaseLogger, 'level' | 'debug' | 'info' | 'warn' | 'error'>

/** Everything behind the network edge. */
export interface Services {
  readonly config: Config
  readonly log: Log
  readonly broker: Broker
  readonly meter: Meter
  stop(): Promise<void>
}

export async function openServices(config: Config, log: Log): Promise<Services> {
  const broker = new MemoryBroker(config)
  try {
    await createConfiguredChannels(broker, config.channels)
  } catch (error) {
    await broker.stop()
    throw error
  }
  return { config, log, broker, meter: new Meter(), stop: () => broker.stop() }
}

async function createConfiguredChannels(
  broker: Broker,
  channels: Record<string, ChannelOptions>,
): Promise<void> {
  const remaining = new Map(Object.entries(channels).map(([name, options]) => [parseName(name), options]))
  const create = async (name: string): Promise<void> => {
    const options = remaining.get(name)
    if (!options) return
    remaining.delete(name)
    if (options.deadLetter !== undefined) await create(options.deadLetter)
    try {
      if (name.startsWith(jobChannelPrefix))
        throw invalid(`Names that start with ${jobChannelPrefix} belong to jobs.`)
      await broker.create(name, options)
    } catch (error) {
      throw invalid(`Cannot create the configured channel ${quote(name)}. ${messageOf(error)}`)
    }
  }
  for (const name of remaining.keys()) await create(name)
}
