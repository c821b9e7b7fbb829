import { isIP } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import { Redis, type RedisOptions } from 'ioredis'
import { messageOf, SluiceError } from '../../errors.js'
import type { RedisAddress } from './address.js'

interface Client {
  readonly status: string
  disconnect(): void
}

/** Every connection of this server to Redis. They reconnect for ever, and any that is down is a fault. */
export class Connections {
  private readonly clients = new Set<Client>()

  constructor(
    readonly address: RedisAddress,
    private readonly timeout: number,
  ) {}

  /** By default a command fails at once while the connection is down, and is never sent twice. */
  private create(overrides: RedisOptions = {}): Redis {
    const { options } = this.address
    // Node does not name the host in a TLS handshake unless told to, and hosted services route by it.
    const servername = options.host && !isIP(options.host) ? options.host : undefined
    const client: Redis = new Redis({
      ...options,
      tls: options.tls && { ...(options.tls as ConnectionOptions), servername },
      protocol: 2,
      lazyConnect: true,
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      autoResubscribe: false,
      connectTimeout: this.timeout,
      socketTimeout: this.timeout,
      disconnectTimeout: 100,
      maxLoadingRetryTime: 250,
      retryStrategy: (attempt) => Math.min(attempt * 20, 250),
      sentinelRetryStrategy: (attempt) => (this.clients.has(client) ? Math.min(attempt * 50, 250) : null),
      // A master that has become a replica: the new one is found by connecting again.
      reconnectOnError: ({ message }) => message.startsWith('READONLY'),
      ...overrides,
    })
    // What a lost connection means is told by whoever was using it.
    client.on('error', () => {})
    this.clients.add(client)
    return client
  }

  /** The first attempt has to succeed, so that a wrong address or password stops the start. */
  async open(overrides: RedisOptions = {}): Promise<Redis> {
    const client = this.create(overrides)
    const failed = new Promise<never>((_, reject) => client.once('error', reject))
    try {
      await Promise.race([failed, client.connect()])
      return client
    } catch (error) {
      const cause = messageOf(error).replace(/\.$/, '')
      const mend = /AUTH|WRONGPASS/.test(cause)
        ? 'the user and password in the URL'
        : 'the URL, and that Redis runs'
      throw new SluiceError(
        'unavailable',
        `Cannot use Redis at ${this.address.label}: ${cause}. Check ${mend}.`,
      )
    }
  }

  /** For a connection that a library has made. */
  adopt(client: Client): void {
    this.clients.add(client)
  }

  get areAllUp(): boolean {
    for (const client of this.clients) if (client.status !== 'ready') return false
    return true
  }

  closeAll(): void {
    for (const client of this.clients) client.disconnect()
    this.clients.clear()
  }
}
