import type { Socket } from 'node:net'
import Fastify, { type FastifyBaseLogger, type FastifyInstance, LogController } from 'fastify'
import type { Config } from '../src/config/schema.js'
import { openServices } from '../src/services.js'
import { api } from './api.js'
import { explain } from './http/errors.js'
import { sendError } from './http/respond.js'
import { WebSocketOnlyRequest } from './plain-upgrades.js'

/** How long a stopping server gives its clients to take their last answers. */
const farewellMilliseconds = 1000

/** The whole server, ready to listen. Closing it stops everything that it started. */
export async function buildApp(config: Config, log: FastifyBaseLogger): Promise<FastifyInstance> {
  const services = await openServices(config, log)
  const app = Fastify({
    loggerInstance: log,
    // Fastify's request lines hold whole URLs, and those can hold receipts and tokens.
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: (parent) => parent,
    return503OnClosing: false,
    // Long enough for any URL, so that a name which is too long gets the error that says so.
    routerOptions: { maxParamLength: 16_384 },
    http: { IncomingMessage: WebSocketOnlyRequest },
    frameworkErrors: (error, _request, reply) => sendError(reply, explain(error, log)),
  })
  app.addHook('onClose', () => services.stop())
  dropStragglers(app)
  await app.register(api, { services })
  return app
}

/** Node forgets a socket once it is upgraded, but still waits for it to close. */
function dropStragglers(app: FastifyInstance): void {
  const sockets = new Set<Socket>()
  app.server.on('connection', (socket: Socket) => {
    sockets.add(socket)
    socket.once('close', () => sockets.delete(socket))
  })
  app.addHook('preClose', async () => {
    const dropAll = (): void => {
      for (const socket of sockets) socket.destroy()
    }
    setTimeout(dropAll, farewellMilliseconds).unref()
  })
}
