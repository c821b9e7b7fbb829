import Fastify, { type FastifyBaseLogger, type FastifyInstance, LogController } from 'fastify'
import { checkExposure } from '../src/access/exposure.js'
import type { Config } from '../src/config/schema.js'
import { invalid, messageOf } from '../src/errors.js'
import { openServices } from '../src/services.js'
import { api } from './api.js'
import { Doorway } from './doorway.js'
import { explain } from './http/errors.js'
import { requestIds } from './http/request-log.js'
import { sendError } from './http/respond.js'
import { WebSocketOnlyRequest } from './plain-upgrades.js'
import { readTls } from './tls.js'

/** How long a stopping server gives its clients to take their last answers. */
const farewellMilliseconds = 1000

/** The whole server, ready to listen. Closing it stops everything that it started. */
export async function buildApp(config: Config, log: FastifyBaseLogger): Promise<FastifyInstance> {
  checkExposure(config)
  const app = emptyApp(config, log)
  const services = await openServices(config, log)
  app.addHook('onClose', () => services.stop())
  try {
    await app.register(api, { services, standalone: true })
  } catch (error) {
    await services.stop()
    throw error
  }
  return app
}

function emptyApp({ limits, tls, trustedProxies }: Config, log: FastifyBaseLogger): FastifyInstance {
  const doorway = new Doorway(limits)
  const certificate = readTls(tls)
  const headersTimeout = Math.ceil(Math.min(limits.headersTime, 2 ** 31 - 1))
  const http = {
    IncomingMessage: WebSocketOnlyRequest,
    headersTimeout,
    // A whole request has no limit, since an upload may take hours. The doorway watches its pace.
    requestTimeout: 0,
    connectionsCheckingInterval: Math.ceil(Math.min(5000, headersTimeout / 4)),
  }
  const options = {
    loggerInstance: log,
    // Fastify's request lines hold whole URLs, and those can hold receipts and tokens.
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: (parent: FastifyBaseLogger) => parent,
    genReqId: requestIds(),
    return503OnClosing: false,
    // Long enough for any URL, so that a name which is too long gets the error that says so.
    routerOptions: { maxParamLength: 16_384 },
    trustProxy: trustedProxies.length > 0 && trustedProxies,
    clientErrorHandler: doorway.onClientError,
    ...(certificate ? { https: { ...http, ...certificate, handshakeTimeout: headersTimeout } } : { http }),
  }
  let app: FastifyInstance
  try {
    app = Fastify({
      ...options,
      frameworkErrors: (error, request, reply) =>
        sendError(reply.header('x-request-id', request.id), explain(error, request, log)),
    })
  } catch (error) {
    if (!options.trustProxy) throw error
    throw invalid(
      `The setting "trustedProxies" is wrong: ${messageOf(error)}. Give addresses or CIDR ranges.`,
    )
  }
  doorway.watch(app.server, certificate !== undefined)
  app.addHook('preClose', async () => void setTimeout(() => doorway.dropAll(), farewellMilliseconds).unref())
  return app
}
