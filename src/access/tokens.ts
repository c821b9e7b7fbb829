import { hash, timingSafeEqual } from 'node:crypto'
import type { TokenSettings } from '../config/access.js'
import type { Config } from '../config/schema.js'
import { invalid, messageOf, quote } from '../errors.js'
import { compilePattern, parseName } from '../name.js'
import { fullAccess, type Principal, type Right } from './principal.js'

export function digestOf(secret: string): Buffer {
  return hash('sha256', secret, 'buffer')
}

/** The configured tokens. Only their digests are kept, which also makes every comparison equally long. */
export class Tokens {
  private readonly known: { readonly digest: Buffer; readonly principal: Principal }[] = []

  constructor({ token, tokens }: Pick<Config, 'token' | 'tokens'>) {
    if (token !== undefined) this.known.push({ digest: digestOf(token), principal: fullAccess })
    for (const settings of tokens) {
      try {
        this.add(settings)
      } catch (error) {
        throw invalid(`The token ${quote(settings.name)} is wrong. ${messageOf(error)}`)
      }
    }
  }

  /** Without any token, everyone has every right. */
  get required(): boolean {
    return this.known.length > 0
  }

  /** Compares with every token, so that the time taken tells nothing of any. */
  identify(secret: string): Principal | undefined {
    const digest = digestOf(secret)
    let found: Principal | undefined
    for (const entry of this.known) if (timingSafeEqual(entry.digest, digest)) found = entry.principal
    return found
  }

  private add(settings: TokenSettings): void {
    const { name, token, sha256 = '' } = settings
    if (!token === !sha256) throw invalid('Give it either "token" or "sha256".')
    if (name === fullAccess.name || this.known.some(({ principal }) => principal.name === name)) {
      throw invalid('That name is taken, and jobs belong to a token by its name. Choose another.')
    }
    const digest = token ? digestOf(token) : Buffer.from(sha256, 'hex')
    const twin = this.known.find((entry) => entry.digest.equals(digest))
    if (twin) throw invalid(`It has the same secret as ${quote(twin.principal.name)}. Give each its own.`)
    this.known.push({ digest, principal: holderOf(settings) })
  }
}

function holderOf({ name, read, write, manage, jobs }: TokenSettings): Principal {
  const tests: Record<Right, (name: string) => boolean> = {
    read: anyOf(read),
    write: anyOf(write),
    manage: anyOf(manage),
    jobs: () => jobs === true,
  }
  return { name, unrestricted: false, may: (right, subject) => tests[right](subject) }
}

/** A test for a list of name patterns. One that no name could match, such as "a,b", is refused. */
export function anyOf(patterns: readonly string[] = []): (name: string) => boolean {
  const tests = patterns.map((pattern) => {
    try {
      parseName(pattern.replaceAll('*', 'x'))
    } catch {
      throw invalid(`No name matches ${quote(pattern)}. Give each pattern apart, like "orders.*".`)
    }
    return compilePattern(pattern)
  })
  return (name) => {
    for (const matches of tests) if (matches(name)) return true
    return false
  }
}
