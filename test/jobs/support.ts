import { fileURLToPath } from 'node:url'
import { expect } from 'vitest'
import { unrulyKind } from '../engine/support.js'
import { call, rawConnection } from '../support/http.js'
import { startServer } from '../support/server.js'

export const kinds = [unrulyKind, new URL('fatal-kind.js', import.meta.url)].map((url) => fileURLToPath(url))

/** 4x + y = 6, x + 3y = 7. */
export const system = {
  kind: 'jacobi',
  input: {
    a: [
      [4, 1],
      [1, 3],
    ],
    b: [6, 7],
  },
}
export const solution = [expect.closeTo(1, 8), expect.closeTo(2, 8)]
export const diverging = {
  kind: 'jacobi',
  input: {
    a: [
      [1, 5],
      [5, 1],
    ],
    b: [1, 2],
  },
}
export const endless = { kind: 'unruly', iterations: Number.MAX_SAFE_INTEGER, nodes: 1 }
export const counting = (iterations) => ({ kind: 'unruly', iterations, nodes: 1 })
export const doubling = (value) => ({ kind: 'multiply', input: { a: [[2]], b: [[value]] } })

export const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 20 })

/** The routes of jobs, as one token uses them. */
export function clientOf(url, token?) {
  const ask = (line, body?, headers?) => call(url, line, { token, body, headers })
  const get = async (path) => (await ask(`GET ${path}`)).json
  const submit = async (request) => {
    const answer = await ask('POST /jobs', request)
    expect(answer.status, answer.text).toBe(202)
    return answer.json.id
  }
  const reaches = (id, state) => eventually(async () => (await get(`/jobs/${id}`)).state).toBe(state)
  return {
    url,
    ask,
    get,
    submit,
    reaches,
    run: (request) => ask('POST /jobs?wait=60s', request),
    end: (id) => get(`/jobs/${id}?wait=60s`),
    ids: async () => (await get('/jobs')).jobs.map(({ id }) => id),
    receive: async (channel) => (await ask(`POST /channels/${channel}/receive?timeout=60s`)).json,
    async start(request = endless) {
      const id = await submit(request)
      await reaches(id, 'running')
      return id
    },
    async post(fields) {
      const body = new FormData()
      for (const field of fields) body.append(...field)
      const response = await fetch(`${url}/jobs?wait=60s`, { method: 'POST', body })
      return { status: response.status, json: await response.json() }
    },
  }
}

export async function jobServer(settings = {}) {
  const server = await startServer({ workers: 1, kinds, ...settings })
  return { ...server, ...clientOf(server.url, settings.token) }
}

/** The events of a stream that ends. */
export async function eventsOf(response) {
  return [...(await response.text()).matchAll(/^(?:event: (\w+)\n)?(?:id: .*\n)?data: (.*)$/gm)].map(
    ([, event, data]) => (event ? { event } : JSON.parse(data).message),
  )
}

export const formType = 'multipart/form-data; boundary=cut'
export const partHead = (name) => `--cut\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n`
export const formEnd = '--cut--\r\n'

/** A connection that has sent the head of a `POST /jobs`, and none of the body. */
export async function beginUpload(url, length, type = formType) {
  const connection = await rawConnection(url)
  const headers = [`Host: ${new URL(url).host}`, `Content-Type: ${type}`, `Content-Length: ${length}`]
  connection.socket.write(`POST /jobs HTTP/1.1\r\n${headers.join('\r\n')}\r\n\r\n`)
  return connection
}
