import type { AddressInfo } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { buildApp } from '../routes/app.js'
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
  log.info({ url }, `Sluice is listening on ${url}, keeping everything in memory`)
}

async function listen(app: FastifyInstance, { host, port, tls }: Config): Promise<string> {
  const { level } = app.log
  try {
    // Fastify would announce each address in a line of its own.
    app.log.level = 'silent'
    await app.listen({ host, port })
  } catch (error) {
    await app.close()
    throw new Error(`Cannot listen on ${host}:${port}: ${listenFault(error)}`)
  } finally {
    app.log.level = level
  }
  const scheme = tls.cert ? 'https' : 'http'
  return `${scheme}://${host.includes(':') ? `[${host}]` : host}:${(app.server.address() as AddressInfo).port}`
}

function listenFault(error: unknown): string {
  switch ((error as NodeJS.ErrnoException).code) {
    case 'EADDRINUSE':
      return 'the port is in use. Stop what uses it, or choose another with --port.'
    case 'EACCES':
      return 'permission is denied. Choose a port above 1023 with --port.'
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
      return 'this machine has no such address. Check --host.'
    default:
      return messageOf(error)
  }
}
