import { invalid, quote } from '../errors.js'

const defaultUrl = 'http://127.0.0.1:8080'

/** A server's address in one spelling: http or https, with its path prefix and no final slash. */
export function parseServerUrl(given: string | URL | undefined): string {
  const page = globalThis.location?.origin
  if (given?.constructor === Object) throw invalid("The server's address comes first, and then the options.")
  const text = String(given ?? page ?? defaultUrl)
  const url = tryUrl(text, text.startsWith('/') ? page : undefined)
  if (url?.username || url?.password || url?.search) {
    throw invalid("A server's address takes no password and no query. Give a token as the token option.")
  }
  if (!url || !/^(http|ws)s?:$/.test(url.protocol)) {
    throw invalid(`${quote(text)} is not a server's address. Give one such as "${defaultUrl}".`)
  }
  return `${url.protocol.replace('ws', 'http')}//${url.host}${url.pathname.replace(/\/+$/, '')}`
}

function tryUrl(text: string, base: string | undefined): URL | undefined {
  try {
    return new URL(text, base)
  } catch {
    return undefined
  }
}
