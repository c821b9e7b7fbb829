/* The entry `sluice-server/wilton`. Fastify is loaded only in the thread that needs a host, and only then. */
import { setDefaultHost } from '../../src/wilton/threads.js'

export type { Callback } from '../../src/wilton/callback.js'
export { Channel } from '../../src/wilton/channel.js'
export type { ResponseOptions } from '../../src/wilton/content.js'
export { DelayedResponse, DelayedWebSocket } from '../../src/wilton/delayed.js'
export type { ServerOptions } from '../../src/wilton/options.js'
export type { Filter, Request } from '../../src/wilton/request.js'
export { Server } from '../../src/wilton/server.js'

setDefaultHost(async () => (await import('./standalone.js')).openHost())
