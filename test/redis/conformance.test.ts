import { describe } from 'vitest'
import { conformance } from '../conformance/suite.js'
import { RedisServer, requiresRedis } from '../support/redis.js'

describe.runIf(requiresRedis())('on two nodes over Redis', () => {
  conformance({
    durable: true,
    servers: 2,
    async prepare() {
      const redis = await RedisServer.start()
      // So patient that a busy machine is not taken for an outage, and that no heartbeat hides a missed wake-up.
      const redisOptions = { durable: true, timeout: '1m', nodeTimeout: '10m' }
      return { settings: { redis: redis.url, redisOptions }, cleanUp: () => redis.remove() }
    },
  })
})
