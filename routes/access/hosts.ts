import { isIP } from 'node:net'
import type { Config } from '../../src/config/schema.js'
import { quote, SluiceError } from '../../src/errors.js'
import { compilePattern } from '../../src/name.js'

/**
 * Checks `Host` headers. A page whose own name has been pointed at this machine is same-origin to its browser, and
 * only that name gives it away. Localhost and IP addresses cannot be pointed anywhere else. Other spellings of this
 * machine, such as 0.0.0.0, are left out unless it is open on purpose: browsers send them no `Sec-Fetch-Site`.
 */
export function hostCheck({
  host,
  allowedHosts,
  allowAnonymous,
}: Config): (header: string | undefined) => void {
  const tests = ['localhost', '*.localhost', host, ...allowedHosts].map((name) =>
    compilePattern(nameOf(name)),
  )
  let lastAllowed: string | undefined
  return (header) => {
    if (header === lastAllowed || header === undefined) return
    const name = nameOf(header)
    const safeAddress = isIP(name) !== 0 && (allowAnonymous || name === '::1' || name.startsWith('127.'))
    if (!safeAddress && !tests.some((matches) => matches(name))) {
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
