import type { Redis } from 'ioredis'
import type { Config } from '../../config/schema.js'
import { invalid } from '../../errors.js'

const oldestVersion = 7

/** Refuses a Redis on which the promises cannot hold. */
export async function checkSuitable(redis: Redis): Promise<void> {
  const info = await redis.info()
  const field = (name: string): string | undefined => new RegExp(`^${name}:(.*)$`, 'm').exec(info)?.[1]
  const version = field('redis_version') ?? ''
  if (Number.parseInt(version, 10) < oldestVersion) {
    throw invalid(`This Redis is version ${version}. Use Redis or Valkey ${oldestVersion} or later.`)
  }
  if (field('redis_mode') === 'sentinel' || field('server_mode') === 'sentinel') {
    throw invalid(
      "This is a Sentinel. List it in redisOptions.sentinels, and make the URL's host the master's name.",
    )
  }
  if (field('cluster_enabled') === '1') {
    throw invalid('This Redis is part of a Redis Cluster, which Sluice cannot use. Use a single master.')
  }
  if (field('role') === 'slave') throw invalid('This Redis is a replica. Give the URL of its master.')
  const policy = field('maxmemory_policy') ?? 'noeviction'
  if (policy !== 'noeviction') {
    throw invalid(
      `This Redis has maxmemory-policy ${policy}, so it may evict keys and lose messages. Set it to noeviction.`,
    )
  }
}

const neededForDurability = { appendonly: 'yes', appendfsync: 'always', 'no-appendfsync-on-rewrite': 'no' }

/** Why this Redis cannot promise to keep every write that it has answered, if it cannot. */
export async function durabilityFault(
  redis: Redis,
  { durable, sentinels }: Config['redisOptions'],
): Promise<string | undefined> {
  if (durable) return undefined
  if (sentinels.length > 0) return 'may fail over to a replica that lacks its latest writes'
  for (const [setting, needed] of Object.entries(neededForDurability)) {
    const [, value] = (await redis.config('GET', setting).catch(noneIfRefused)) as string[]
    if (value === undefined) return 'does not show its settings'
    if (value !== needed) return `has ${setting} ${value}, not ${needed}`
  }
  return undefined
}

/** Hosted services often forbid CONFIG. */
function noneIfRefused(error: Error): string[] {
  if (error.name !== 'ReplyError') throw error
  return []
}
