import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Agent } from 'undici'
import { onTestFinished } from 'vitest'
import { scratchFolder } from './folder.js'

const making =
  'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'

/** A certificate for 127.0.0.1 in a temporary folder, and a client that trusts it. It needs openssl. */
export function certificate() {
  const folder = scratchFolder()
  const tls = { cert: join(folder, 'cert.pem'), key: join(folder, 'key.pem') }
  execFileSync('openssl', [...making.split(' '), '-out', tls.cert, '-keyout', tls.key], { stdio: 'ignore' })
  const dispatcher = new Agent({ connect: { ca: readFileSync(tls.cert) } })
  onTestFinished(() => dispatcher.destroy())
  return { folder, tls, dispatcher }
}
