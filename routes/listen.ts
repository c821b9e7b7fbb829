import type { AddressInfo } from 'node:net'
import type { FastifyInstance } from 'fastify'
import type { Config } from '../src/config/schema.js'
import { messageOf } from '../src/errors.js'

/** Gives the server's URL. If it cannot listen, it closes the app and says why in one line. */
export async function listen(app: FastifyInstance, { host, port, tls }: Config): Promise<string> {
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
