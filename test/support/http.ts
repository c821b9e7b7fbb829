import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import { onTestFinished } from 'vitest'
import { WebSocket } from 'ws'

export const bearer = (token) => (token ? { authorization: `Bearer ${token}` } : {})

async function readAnswer(response) {
  const text = Buffer.concat(await response.toArray()).toString()
  const json = text && response.headers['content-type']?.includes('json') ? JSON.parse(text) : undefined
  return { status: response.statusCode, headers: response.headers, text, json, error: json?.error }
}

/** One request, such as `POST /select`. Unlike `fetch` it may set any header, and it leaves the path as it is. */
export async function call(url, line, { token, headers, body, agent = false } = {}) {
  const [method, path] = line.split(' ')
  const sent = request(url, { method, path, agent, headers: { ...bearer(token), ...headers } })
  sent.end(typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body)
  const [response] = await once(sent, 'response')
  sent.on('error', () => {})
  if (response.headers['content-type'] !== 'text/event-stream') return readAnswer(response)
  // A stream has no end to wait for.
  onTestFinished(() => void sent.destroy())
  response.on('error', () => {})
  return { status: response.statusCode, headers: response.headers, close: () => sent.destroy() }
}

/** A socket, with status 101, or else the HTTP answer that refused it. */
export function dial(url, path = '/ws', { token, headers } = {}) {
  const socket = new WebSocket(url.replace('http', 'ws') + path, {
    headers: { ...bearer(token), ...headers },
  })
  onTestFinished(() => socket.terminate())
  const frames = []
  const waiting = new Map()
  let lastId = 0
  socket.on('message', (data) => {
    frames.push(String(data))
    if (waiting.size === 0) return
    const answer = JSON.parse(data)
    waiting.get(answer.id)?.(answer)
  })
  const ask = (command) =>
    new Promise((resolve) => {
      waiting.set(++lastId, resolve)
      socket.send(JSON.stringify({ id: lastId, ...command }))
    })
  const closed = new Promise((resolve) => {
    socket.on('close', (code, reason) => resolve({ code, reason: String(reason) }))
  })
  return new Promise((resolve, reject) => {
    socket.on('error', reject)
    socket.on('open', () => resolve({ status: 101, socket, ask, frames, closed }))
    socket.on('unexpected-response', (_request, response) => resolve(readAnswer(response)))
  })
}

/** A bare TCP connection. `ended` gives all that the server said, once it has hung up. */
export async function rawConnection(url) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1')
  onTestFinished(() => void socket.destroy())
  let text = ''
  socket.on('data', (chunk) => (text += chunk)).on('error', () => {})
  const ended = new Promise((resolve) => socket.on('close', () => resolve(text)))
  await once(socket, 'connect')
  return { socket, ended, heard: () => text }
}
