import { expect, test } from 'vitest'
import { serve } from '../support/wire.js'

const settings = { limits: { connectionBytes: '128KiB' } }
/** Together well over what the system's socket buffers take. */
const [total, padding] = [400, 'x'.repeat(65_536)]
const numbers = Array.from({ length: total }, (_, index) => index + 1)

/** Each opens a reader that reads nothing until `resume`, and gives what it has heard as envelopes and gaps. */
const readers = {
  async socket(s) {
    const socket = await s.socket()
    socket.say({ id: 1, op: 'subscribe', channel: 'feed' })
    await socket.heard(1)
    socket.pause()
    const heard = []
    socket.on('message', (data) => heard.push(JSON.parse(data)))
    return { resume: () => socket.resume(), heard: () => heard }
  },
  async stream(s) {
    const stream = await s.openStream('/channels/feed/events')
    return {
      resume: stream.read,
      heard: () => stream.events().map(({ event, data }) => ({ event, ...data })),
    }
  },
}

async function flood(s) {
  for (let sent = 0; sent < total; sent += 20) {
    await s.sendLines(
      'feed',
      numbers.slice(sent, sent + 20).map((n) => `[${n},"${padding}"]`),
    )
  }
}

test.each(Object.keys(readers))(
  'a congested %s is given nothing more of a queue, and loses nothing',
  async (kind) => {
    const s = await serve({ feed: { buffer: 'infinite' } }, settings)
    const reader = await readers[kind](s)
    await flood(s)
    expect((await s.state('feed')).buffered).toBeGreaterThan(0)
    reader.resume()
    await s.until('feed', { buffered: 0 })
    await expect.poll(() => reader.heard().map(({ message }) => message[0])).toEqual(numbers)
  },
)

test.each(Object.keys(readers))(
  'a congested %s is told exactly what it missed of a broadcast',
  async (kind) => {
    const s = await serve({ feed: { type: 'broadcast', size: 2 } }, settings)
    const reader = await readers[kind](s)
    await flood(s)
    reader.resume()
    const covered = ({ event, from, to, seq }) => (event === 'gap' ? numbers.slice(from - 1, to) : seq)
    await expect.poll(() => reader.heard().flatMap(covered)).toEqual(numbers)
    expect(reader.heard().map(({ event }) => event)).toContain('gap')
  },
)

test('a plain socket that falls behind a broadcast is closed at the gap', async () => {
  const s = await serve({ feed: { type: 'broadcast', size: 2 } }, settings)
  const socket = await s.socket('/channels/feed/ws')
  socket.pause()
  await flood(s)
  socket.resume()
  expect((await socket.closed).code).toBe(4409)
  expect(socket.parsed().map(([n]) => n)).toEqual(numbers.slice(0, socket.frames.length))
})

test.each([
  ['/ws', (message) => ({ op: 'send', channel: 'feed', message })],
  ['/channels/feed/ws?direction=send', (message) => message],
])('a flood on %s is paused, and goes on in order', async (path, frameOf) => {
  const s = await serve({ feed: { size: 1 } }, settings)
  const socket = await s.socket(path)
  for (const n of numbers.slice(0, 60)) socket.say(frameOf([n, padding]))
  await s.until('feed', { waitingSenders: 2 })
  for (const n of numbers.slice(0, 60)) {
    expect((await s.call('POST /channels/feed/receive')).json[0]).toBe(n)
    expect((await s.state('feed')).waitingSenders).toBeLessThanOrEqual(2)
  }
})

test('a socket whose parked sends fill its allowance can still receive, reply and cancel', async () => {
  const s = await serve({ feed: {} }, settings)
  const socket = await s.socket()
  const message = padding.repeat(3)
  socket.say([
    { id: 1, op: 'send', channel: 'feed', message },
    { id: 2, op: 'cancel', target: 1 },
  ])
  expect(await socket.heard(2)).toMatchObject([
    { id: 1, error: { code: 'cancelled' } },
    { id: 2, ok: true },
  ])
  socket.say([
    { id: 3, op: 'request', channel: 'feed', message },
    { id: 4, op: 'receive', channel: 'feed' },
  ])
  socket.say({ id: 5, op: 'reply', replyTo: (await socket.heard(3))[2].replyTo, message: 'done' })
  expect(await socket.heard(5)).toContainEqual({ id: 3, ok: true, status: 200, message: 'done' })
})
