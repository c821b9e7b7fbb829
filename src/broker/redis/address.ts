import { readFileSync } from 'node:fs'
import type { ConnectionOptions } from 'node:tls'
import type { RedisOptions } from 'ioredis'
import type { Config } from '../../config/schema.js'
import { invalid, messageOf, quote } from '../../errors.js'

type Settings = Config['redisOptions']

export interface RedisAddress {
  /** For logs and errors: it holds no password. */
  readonly label: string
  readonly options: RedisOptions
}

const example = 'redis://[user:password@]host[:port][/database], or rediss:// for TLS'

/** No error repeats the URL, since even a broken one may hold a password. */
export function addressOf(given: string, settings: Settings): RedisAddress {
  const url = URL.canParse(given) ? new URL(given) : undefined
  if (
    !url?.hostname ||
    !/^rediss?:$/.test(url.protocol) ||
    !/^\/?\d*$/.test(url.pathname) ||
    url.search ||
    url.hash
  ) {
    throw invalid(`The Redis URL must look like ${example}. Percent-encode any / ? # or % in the password.`)
  }
  const host = unbracketed(url.hostname)
  const tls = tlsOf(url.protocol === 'rediss:', settings)
  const access = {
    username: decoded(url.username),
    password: decoded(url.password),
    db: Number(url.pathname.slice(1)),
  }
  if (settings.sentinels.length === 0) {
    const port = Number(url.port || 6379)
    return { label: `${url.hostname}:${port}`, options: { ...access, host, port, tls } }
  }
  const options: RedisOptions = {
    ...access,
    name: host,
    sentinels: settings.sentinels.map(sentinelOf),
    sentinelPassword: settings.sentinelPassword,
    sentinelCommandTimeout: settings.timeout,
    sentinelReconnectStrategy: () => 1000,
    failoverDetector: true,
    tls,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
  }
  return { label: `master ${quote(host)} of the Sentinels ${settings.sentinels.join(', ')}`, options }
}

function unbracketed(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1')
}

function decoded(part: string): string | undefined {
  try {
    return decodeURIComponent(part) || undefined
  } catch {
    throw invalid('The Redis URL has a stray % in its user or password. Write it as %25.')
  }
}

function sentinelOf(given: string): { host: string; port: number } {
  const [, host, port = '26379'] = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i.exec(given) ?? []
  if (!host) throw invalid('Each of redisOptions.sentinels must be host:port, and nothing else.')
  return { host: unbracketed(host), port: Number(port) }
}

function tlsOf(wanted: boolean, settings: Settings): ConnectionOptions | undefined {
  const read = (setting: 'caFile' | 'certFile' | 'keyFile'): Buffer | undefined => {
    const path = settings[setting]
    if (path === undefined) return undefined
    if (!wanted) throw invalid(`redisOptions.${setting} is for TLS. Start the Redis URL with rediss://.`)
    try {
      return readFileSync(path)
    } catch (error) {
      throw invalid(`Cannot read redisOptions.${setting}: ${messageOf(error)}`)
    }
  }
  const files = { ca: read('caFile'), cert: read('certFile'), key: read('keyFile') }
  return wanted ? files : undefined
}
