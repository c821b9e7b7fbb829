import type { FastifyRequest } from 'fastify'
import type { Principal } from '../src/access/principal.js'
import type { Services } from '../src/services.js'
import type { Connections } from './connections.js'

/** What every group of routes is given. */
export interface Edge {
  readonly services: Services
  readonly connections: Connections
  principalOf(request: FastifyRequest): Principal
}
