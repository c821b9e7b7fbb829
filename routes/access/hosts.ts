import { isIP } from 'node:net'
import type { Config } from '../../src/config/schema.js'
import { quote, SluiceError } from '../../src/errors.js'
import { compilePattern } from '../../src/name.js'

/**
 * Checks `Host` headers. A page whose own name has been pointed at this machine is same-origin to its browser, and
 * only that name gives it away. An IP address or localhost cannot be pointed anywhere else.
 */
export function hostCheck({ host, allowedHosts }: Config): (header: string | undefined) => void {
  const tests = ['localhost', '*.localhost', host, ...allowedHosts].map((name) =>
    compilePattern(nameOf(name)),
  )
  let lastAllowed: string | undefined
  return (header) => {
    if (header === lastAllowed || header === undefined) return
    const name = nameOf(header)
    if (!isIP(name) && !tests.some((matches) => matches(name))) {
      const mend = 'Add it to allowedHosts, or set a token.'
      throw new SluiceError('forbidden', `This server does not answer to the name ${quote(name)}. ${mend}`)
    }
    lastAllowed = header
  }
}

function nameOf(host: string): string {
  return host
    .toLowerCase()
    .replace(/\.?(:\d*)?$/, '')
    .replace(/^\[(.*)\]$/, '$1')
}
