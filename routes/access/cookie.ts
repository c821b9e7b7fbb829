/* A browser's sign-in: the token, in a cookie that no script can read and no other site can send. */
import type { FastifyReply, FastifyRequest } from 'fastify'

/** Cookies ignore ports, so two servers on one machine would otherwise sign each other out. */
function nameFor({ port }: FastifyRequest): string {
  return port ? `sluice-${port}` : 'sluice'
}

export function cookieToken(request: FastifyRequest): string | undefined {
  const { cookie } = request.headers
  if (cookie === undefined) return undefined
  const start = `${nameFor(request)}=`
  const pair = cookie.split(/;\s*/).find((candidate) => candidate.startsWith(start))
  return pair && Buffer.from(pair.slice(start.length), 'base64url').toString()
}

/** Sets it until the browser closes, or with no token clears it. */
export function setCookie(reply: FastifyReply, prefix: string, token?: string): void {
  const { request } = reply
  const secure = request.protocol === 'https' || request.headers.origin?.startsWith('https:')
  const parts = [
    `${nameFor(request)}=${Buffer.from(token ?? '').toString('base64url')}`,
    `Path=${prefix || '/'}`,
    'HttpOnly',
    'SameSite=Strict',
    secure && 'Secure',
    token === undefined && 'Max-Age=0',
  ]
  reply.header('set-cookie', parts.filter(Boolean).join('; '))
}
