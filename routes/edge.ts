import type { FastifyRequest } from 'fastify'
import type { Principal } from '../src/access/principal.js'
import type { Services } from '../src/services.js'
import type { Gate } from './access/gate.js'
import type { Connections } from './connections.js'

/** What every group of routes is given. */
export interface Edge {
  readonly services: Services
  readonly connections: Connections
  readonly gate: Gate
  /** What every path starts with: empty, or such as `/sluice`. */
  readonly prefix: string
  principalOf(request: FastifyRequest): Principal
}
