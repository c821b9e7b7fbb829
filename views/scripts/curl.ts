import { shellQuote } from '../../src/shell-quote.js'
import type { ApiRequest } from './actions.js'

export interface Server {
  /** With its path prefix, and no final slash. */
  readonly url: string
  readonly needsToken: boolean
}

/** The request as a shell command. The token is left to a variable, so that no page ever holds it. */
export function curlLine({ url, needsToken }: Server, { method, path, body, form }: ApiRequest): string {
  const implied = body !== undefined || form ? 'POST' : 'GET'
  const words = [
    method === implied ? [] : ['-X', method],
    url + path,
    // With -d, a body that starts with @ would name a file.
    body === undefined ? [] : [body.startsWith('@') ? '--data-raw' : '-d', body],
    form?.flatMap(([name, value]) => formField(name, value)) ?? [],
  ]
  const token = needsToken ? ' -H "Authorization: Bearer $SLUICE_TOKEN"' : ''
  return `curl ${words.flat().map(shellQuote).join(' ')}${token}`
}

/** In the value of -F, curl gives a meaning to `@`, `<`, `(`, `;`, quotes and, after a file's name, commas. */
function formField(name: string, value: string | File): string[] {
  if (typeof value === 'string')
    return [/^[\w[\],.+-]+$/.test(value) ? '-F' : '--form-string', `${name}=${value}`]
  const isPlain = /^\w[\w.-]*$/.test(value.name)
  return ['-F', `${name}=@${isPlain ? value.name : `"./${value.name.replace(/["\\]/g, '\\$&')}"`}`]
}
