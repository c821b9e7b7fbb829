import { once } from 'node:events'
import { connect } from 'node:net'
import { Agent, request } from 'undici'
import { expect, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { readEvents } from '../conformance/drivers/event-source.js'
import { startServer } from './server.js'

export const upgradeHeaders = [
  'Connection: Upgrade',
  'Upgrade: websocket',
  'Sec-WebSocket-Version: 13',
  'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==',
]

/** A server with these channels, and ways to talk to it that hide nothing of the wire. */
export async function serve(channels = {}, settings = {}) {
  const server = await startServer({ channels, ...settings })
  return Object.assign(new Wire(server.url), server)
}

export class Wire {
  private readonly agent = new Agent()

  constructor(readonly url: string) {
    onTestFinished(() => this.agent.destroy())
  }

  /** `line` is such as `POST /select`. */
  async call(line, body = undefined, headers = {}) {
    const [method, path] = line.split(' ')
    const response = await request(this.url + path, { method, body, headers, dispatcher: this.agent })
    const bytes = Buffer.from(await response.body.arrayBuffer())
    const text = bytes.toString()
    const isJson = text !== '' && response.headers['content-type']?.startsWith('application/json')
    const json = isJson ? JSON.parse(text.replace(/^\ufeff/, '')) : undefined
    return { status: response.statusCode, headers: response.headers, bytes, text, json }
  }

  send(channel, body, type = undefined) {
    return this.call(`POST /channels/${channel}/send`, body, { 'content-type': type })
  }

  sendLines(channel, lines) {
    return this.send(channel, lines.join('\n'), 'application/x-ndjson')
  }

  async drain(channel) {
    const { json } = await this.call(`POST /channels/${channel}/poll?max=100000`)
    return (json?.messages ?? []).map(({ message }) => message)
  }

  async state(channel) {
    return (await this.call(`GET /channels/${channel}`)).json
  }

  until(channel, fields) {
    return expect.poll(() => this.state(channel)).toMatchObject(fields)
  }

  /** A WebSocket that keeps what it hears: text as strings, binary as buffers. */
  async socket(path = '/ws', options = {}) {
    const socket = new WebSocket(this.url.replace('http', 'ws') + path, options)
    const frames = []
    socket.on('message', (data, isBinary) => frames.push(isBinary ? data : String(data)))
    const closed = new Promise((resolve) =>
      socket.on('close', (code, why) => resolve({ code, reason: String(why) })),
    )
    onTestFinished(() => socket.terminate())
    await once(socket, 'open')
    const parsed = () => frames.map((frame) => JSON.parse(frame))
    return Object.assign(socket, {
      frames,
      closed,
      parsed,
      say: (frame) => socket.send(JSON.stringify(frame)),
      /** Waits until `count` frames have come, and gives all so far. */
      async heard(count) {
        await expect.poll(() => frames.length).toBeGreaterThanOrEqual(count)
        return parsed()
      },
    })
  }

  /** An event stream. It is not read before `read` is called. */
  async openStream(path, headers = {}) {
    const {
      statusCode: status,
      body,
      ...response
    } = await request(this.url + path, { headers, dispatcher: this.agent })
    const blocks = []
    const events = () =>
      blocks.filter(({ data }) => data).map((block) => ({ ...block, data: JSON.parse(block.data) }))
    const read = () =>
      readEvents(body, (block) => blocks.push(block)).then(
        () => 'ended',
        () => 'cut',
      )
    return { status, headers: response.headers, blocks, events, read }
  }

  async stream(path, headers = {}) {
    const stream = await this.openStream(path, headers)
    return { ...stream, ended: stream.read() }
  }

  /** A TCP connection that has written one request, and `rest` in the same packet. */
  async raw(line, headers = [], rest = '') {
    const { hostname, port, host } = new URL(this.url)
    const socket = Object.assign(connect(Number(port), hostname), { received: '' })
    socket.on('data', (chunk) => (socket.received += chunk.toString('latin1')))
    // A reset is one of the ways in which these connections end.
    socket.on('error', () => {})
    onTestFinished(() => void socket.destroy())
    await once(socket, 'connect')
    const head = [`${line} HTTP/1.1`, `Host: ${host}`, ...headers, '', ''].join('\r\n')
    socket.write(Buffer.concat([Buffer.from(head), Buffer.from(rest)]))
    return socket
  }
}

/** A client's text frame of under 126 bytes, with a mask of zeros. */
export function textFrame(text) {
  return Buffer.concat([Buffer.from([0x81, 0x80 | text.length, 0, 0, 0, 0]), Buffer.from(text)])
}

export const closeFrame = Buffer.from([0x88, 0x80, 0, 0, 0, 0])
