import { resolve } from 'node:path'
import { buildApp } from '../routes/app.js'
import { listen } from '../routes/listen.js'
import { addressOf } from '../src/broker/redis/address.js'
import { type ConfigSources, loadConfig } from '../src/config/load.js'
import type { Config } from '../src/config/schema.js'
import { messageOf } from '../src/errors.js'
import { createLog } from '../src/log.js'

/** Runs the server until a signal stops it. */
export async function serve(sources: ConfigSources): Promise<void> {
  const config = loadConfig(sources)
  const log = await createLog(config.logLevel)
  const app = await buildApp(config, log)
  const url = await listen(app, config)

  const stop = (signal: string): void => {
    if (stopping) return
    stopping = true
    log.info({ signal }, 'Stopping')
    app.close().then(
      () => process.exit(0),
      (error) => {
        log.fatal(`The stop was not clean: ${messageOf(error)}`)
        process.exit(1)
      },
    )
  }
  // A repeat is ignored: Ctrl-C under npm arrives twice, and must not cut the stop short.
  let stopping = false
  process.on('SIGINT', stop).on('SIGTERM', stop)
  log.info({ url }, `Sluice is listening on ${url}, ${storeOf(config)}`)
}

function storeOf({ memory, dataDir, redis, redisOptions }: Config): string {
  if (redis) return `with its data in Redis at ${addressOf(redis, redisOptions).label}`
  return memory ? 'keeping everything in memory' : `with its data in ${resolve(dataDir)}`
}
