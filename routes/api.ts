import websocket from '@fastify/websocket'
import type { FastifyInstance } from 'fastify'
import { fullAccess } from '../src/access/principal.js'
import type { Services } from '../src/services.js'
import { Connections } from './connections.js'
import type { Edge } from './edge.js'
import { readBodiesAsBytes } from './http/body.js'
import { channelRoutes } from './http/channel-routes.js'
import { answerErrors } from './http/errors.js'
import { expose } from './http/expose.js'
import { health } from './http/health.js'
import { sockets } from './sockets/sockets.js'
import { channelEvents } from './streams/events.js'

/** Every route of the server, as one Fastify plugin. */
export async function api(app: FastifyInstance, { services }: { services: Services }): Promise<void> {
  const { config, log } = services
  const connections = new Connections(config.heartbeat)
  const edge: Edge = { services, connections, principalOf: () => fullAccess }

  // First, so that its hooks close the socket of an upgrade that a later hook refuses.
  await app.register(websocket, {
    options: { maxPayload: config.limits.frameBytes },
    errorHandler: (error, socket) => {
      log.debug({ reason: error.message }, 'A socket failed')
      // After a protocol error `ws` is already closing with the code that tells the peer why.
      if (socket.readyState === socket.OPEN) socket.terminate()
    },
    preClose: async () => connections.stop(),
  })
  answerErrors(app, edge)
  readBodiesAsBytes(app, config.limits)

  health(app, edge)
  for (const route of channelRoutes) expose(app, edge, route)
  channelEvents(app, edge)
  sockets(app, edge)
}
