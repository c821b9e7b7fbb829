import { once } from 'node:events'
import { connected } from '../client/support.js'
import { call, dial } from '../support/http.js'
import { startServer } from '../support/server.js'

/** Markup that is also a valid name, and that would close any attribute it were put in. */
export const markup = `"'><img\u200bsrc=x><b>&amp;`

export const ignore = () => {}

/** A server, and a client that has every right on it. */
export async function serverWithClient(settings = {}) {
  const server = await startServer({ workers: 1, ...settings })
  return { ...server, client: await connected(server.url, { token: settings.token }) }
}

export const channelPath = (name) => `/dashboard/channels/${encodeURIComponent(name)}`

/** What a reader sees of some markup. */
export function textOf(html) {
  const entities = { amp: '&', lt: '<', gt: '>', quot: '"' }
  return html
    .replace(/<[^>]*>/g, ' ')
    .replace(/\s+/g, ' ')
    .replace(/&(#?\w+);/g, (all, name) =>
      name.startsWith('#') ? String.fromCodePoint(Number(`0${name.slice(1)}`)) : (entities[name] ?? all),
    )
}

export const keysOf = (html) => [...html.matchAll(/<tr data-key="([^"]*)"/g)].map(([, key]) => textOf(key))

export async function read(url, path, token) {
  return textOf((await call(url, `GET ${path}`, { token })).text)
}

/** A function that asks a page's socket for one update. */
export async function watch(url, query, token) {
  const { socket } = await dial(url, `/dashboard/ws?${query}`, { token })
  return async () => {
    socket.send('')
    return JSON.parse((await once(socket, 'message'))[0])
  }
}
