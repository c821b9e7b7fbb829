import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Redis } from 'ioredis'
import { freePort } from './port.js'
import { requiresCommand } from './requires.js'

export const syncedAlways = ['appendonly yes', 'appendfsync always']

export function requiresRedis(): boolean {
  return requiresCommand('redis-server')
}

/** A redis-server of its own, on a free port and in a temporary folder. Call `remove` at the end. */
export class RedisServer {
  readonly folder = mkdtempSync(join(tmpdir(), 'sluice-redis-'))
  port = 0
  child
  /** What `ask` logs in with. */
  password

  /** `lines` are those of a redis.conf, or a function that makes them from the port. */
  static async start(lines = [], command = 'redis-server') {
    const server = new RedisServer(command)
    for (let attempt = 1; ; attempt++) {
      server.port = await freePort()
      const own = typeof lines === 'function' ? lines(server.port) : lines
      const common = [`port ${server.port}`, 'bind 127.0.0.1', `dir ${server.folder}`]
      const saving = command === 'redis-server' ? ['save ""'] : []
      writeFileSync(join(server.folder, 'redis.conf'), [...common, ...saving, ...own, ''].join('\n'))
      try {
        return await server.launch()
      } catch (error) {
        // Another test may have taken the port meanwhile.
        if (attempt === 3) throw error
      }
    }
  }

  constructor(private readonly command: string) {}

  get url(): string {
    return `redis://127.0.0.1:${this.port}`
  }

  /** Starts it, again after `kill`, and waits until it is ready. */
  async launch() {
    const child = spawn(this.command, [join(this.folder, 'redis.conf')], {
      stdio: ['ignore', 'pipe', 'inherit'],
    })
    this.child = child
    let output = ''
    await new Promise((resolve, reject) => {
      child.stdout.on('data', (chunk) => {
        output = (output + chunk).slice(-4000)
        if (/Ready to accept connections|\+monitor master/.test(output)) resolve()
      })
      child.once('exit', () => reject(new Error(`${this.command} exited: ${output}`)))
    })
    return this
  }

  async kill() {
    if (this.child.exitCode !== null || this.child.signalCode !== null) return
    this.child.kill('SIGKILL')
    await once(this.child, 'exit')
  }

  /** Runs one command on a connection of its own. */
  async ask(command, ...args) {
    const client = new Redis(this.port, '127.0.0.1', {
      password: this.password,
      protocol: 2,
      retryStrategy: null,
      enableReadyCheck: false,
    })
    client.on('error', () => {})
    try {
      return await client.call(command, ...args)
    } finally {
      client.disconnect()
    }
  }

  async remove() {
    await this.kill()
    rmSync(this.folder, { recursive: true, force: true })
  }
}
