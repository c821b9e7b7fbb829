import { expect, test } from 'vitest'
import { serve } from '../support/wire.js'

const channel = 'work'
const sends = [1, 2, 3].map((id) => ({ id, op: 'send', channel, message: id }))
const sent = [1, 2, 3].map((id) => ({ id, ok: true, sent: 1, seq: id, dropped: 0 }))

test('an array frame is answered one frame at a time', async () => {
  const socket = await (await serve({ work: { size: 9 } })).socket()
  socket.say(sends)
  expect(await socket.heard(3)).toEqual(sent)
})

test('with batch=true the answers come gathered in arrays', async () => {
  const socket = await (await serve({ work: { size: 9 } })).socket('/ws?batch=true')
  socket.say(sends)
  expect(await socket.heard(1)).toEqual([sent])
})

test('a subscription is confirmed before its first event', async () => {
  const socket = await (await serve({ work: { size: 9 } })).socket()
  socket.say([sends[0], { id: 'a "text"', op: 'subscribe', channel }])
  expect((await socket.heard(3)).slice(1)).toEqual([
    { id: 'a "text"', ok: true },
    { event: 'message', subscription: 'a "text"', channel, seq: 1, message: 1 },
  ])
})

test('a cancelled operation is answered once, before each cancel of it', async () => {
  const socket = await (await serve({ work: {} })).socket()
  socket.say([
    { id: 1, op: 'receive', channel },
    { id: 2, op: 'cancel', target: 1 },
    { id: 3, op: 'cancel', target: 1 },
  ])
  await socket.heard(3)
  socket.say({ id: 4, op: 'cancel', target: 1 })
  expect(await socket.heard(4)).toMatchObject([
    { id: 1, ok: false, error: { code: 'cancelled' } },
    ...[2, 3, 4].map((id) => ({ id, ok: true })),
  ])
})

test('a cancel that comes too late leaves the real result, and follows it', async () => {
  const socket = await (await serve({ work: {} })).socket()
  socket.say([{ id: 'r', op: 'receive', channel }, sends[0], { id: 'c', op: 'cancel', target: 'r' }])
  const answers = (await socket.heard(3)).filter(({ id }) => id !== 1)
  expect(answers).toEqual([
    { id: 'r', ok: true, channel, seq: 1, message: 1 },
    { id: 'c', ok: true },
  ])
})

test('a cancel takes effect before the operation after it starts', async () => {
  const s = await serve({ work: { size: 1 } })
  const socket = await s.socket()
  const cancels = ['r', 's'].map((target) => ({ op: 'cancel', target }))
  socket.say([
    { id: 'r', op: 'receive', channel },
    { id: 's', op: 'subscribe', channel },
    ...cancels,
    sends[0],
  ])
  await socket.heard(5)
  expect(await s.drain(channel)).toEqual([1])
})

test('an id that is in use is refused, and is free again after its answer', async () => {
  const socket = await (await serve({ work: {} })).socket()
  socket.say([
    { id: 1, op: 'subscribe', channel },
    { id: 1, op: 'peek', channel },
    { id: 2, op: 'cancel', target: 1 },
  ])
  await socket.heard(3)
  socket.say({ id: 1, op: 'peek', channel })
  expect(await socket.heard(4)).toMatchObject([
    { ok: true },
    { error: { code: 'invalid' } },
    { id: 2 },
    { id: 1, empty: true },
  ])
})

test('each bad frame gets an error that says what is wrong, and the socket stays open', async () => {
  const socket = await (await serve({ work: { size: 1 } })).socket()
  const bad = [
    ['', null, /not valid JSON/],
    ['{"id":1,', null, /not valid JSON/],
    [Buffer.from([0xff]), null, /UTF-8/],
    ['null', null, /object/],
    ['[7]', null, /object/],
    ['[[]]', null, /object/],
    ['{"id":1}', 1, /object/],
    ['{"id":1,"op":"recieve"}', 1, /recieve.*receive/],
    ['{"id":1,"op":"peek"}', 1, /channel.*missing/],
    ['{"id":1,"op":"peek","chanel":"work"}', 1, /chanel.*channel/],
    ['{"id":{},"op":"list"}', null, /"id"/],
    ['{"id":1,"op":"cancel"}', 1, /target/],
    ['{"op":"subscribe","channel":"work"}', null, /"id"/],
    ['{"id":1,"op":"send","channel":"work"}', 1, /message/],
    ['{"id":1,"op":"send","channel":"work","message":1,"encoding":"text"}', 1, /string/],
    ['{"id":1,"op":"send","channel":"work","message":"?","encoding":"base64"}', 1, /base64/],
    ['{"id":1,"op":"select","cases":[null]}', 1, /cases/],
  ]
  for (const [frame] of bad) socket.send(frame)
  socket.say(sends[0])
  const refusals = bad.map(([, id, why]) => ({
    id,
    ok: false,
    error: { code: 'invalid', message: expect.stringMatching(why) },
  }))
  expect(await socket.heard(bad.length + 1)).toEqual([...refusals, sent[0]])
})

test('a bad operation in an array does not stop the others', async () => {
  const socket = await (await serve({ work: { size: 9 } })).socket()
  socket.say([sends[0], { id: 9, op: 'peek', channel: 'unknown' }, sends[1]])
  expect(await socket.heard(3)).toMatchObject([sent[0], { id: 9, error: { code: 'not_found' } }, sent[1]])
})

test('a frame over the limit closes the socket with 1009', async () => {
  const socket = await (await serve({}, { limits: { frameBytes: 4096, messageBytes: 1024 } })).socket()
  socket.send('x'.repeat(5000))
  expect((await socket.closed).code).toBe(1009)
})

test('plain HTTP at a socket address is told to use a socket', async () => {
  const { status, json } = await (await serve()).call('GET /ws')
  expect([status, json.error.message]).toEqual([400, expect.stringContaining('ws://')])
})
