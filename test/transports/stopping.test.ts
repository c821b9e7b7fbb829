import { expect, test } from 'vitest'
import { spawnServer } from '../support/server.js'
import { upgradeHeaders, Wire } from '../support/wire.js'

test('on SIGTERM the server answers its waiters, ends streams and sockets, and exits', async () => {
  const server = await spawnServer()
  const s = new Wire(server.url)
  const waiter = await s.raw('POST /channels/tmp.in/receive?timeout=0')
  const sender = s.call('POST /channels/tmp.out/send?timeout=0', 'parked')
  const stream = await s.stream('/channels/tmp.in/events')
  const [socket, plain] = [await s.socket(), await s.socket('/channels/tmp.in/ws?direction=both')]
  socket.say({ id: 1, op: 'receive', channel: 'tmp.in', timeout: 0 })
  // None of these three will ever hang up, or answer a close frame.
  await s.raw('GET /health')
  await s.raw('POST /channels/tmp.out/send', ['Content-Length: 9'], 'half')
  Object.assign(await s.raw('GET /ws', upgradeHeaders), { allowHalfOpen: true })
  await s.until('tmp.in', { waitingReceivers: 2, subscribers: 2 })
  await s.until('tmp.out', { waitingSenders: 1 })

  server.child.kill('SIGTERM')

  expect(await server.exited).toMatchObject({ code: 0, stderr: '' })
  expect(waiter.received).toMatch(/^HTTP\/1.1 503.*connection: close.*"unavailable"/is)
  expect(await sender).toMatchObject({ status: 503, headers: { connection: 'close' } })
  // With no end event, so that an EventSource comes back.
  expect([await stream.ended, stream.events()]).toEqual(['ended', []])
  expect([(await socket.closed).code, (await plain.closed).code]).toEqual([1001, 1001])
  expect(socket.parsed()).toMatchObject([{ id: 1, ok: false, error: { code: 'unavailable' } }])
})
