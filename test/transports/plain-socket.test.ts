import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folder.js'
import { closeFrame, serve, textFrame, upgradeHeaders } from '../support/wire.js'

const sending = '/channels/work/ws?direction=send'
const receiving = '/channels/work/ws?direction=receive'
const upTo = (length) => Array.from({ length }, (_, index) => index + 1)

test('frames in are typed as bodies are, and frames out are bare', async () => {
  const s = await serve({ work: { size: 9 } })
  const frames = ['{"id": 9007199254740993}', 'hello', '', Buffer.from('42')]
  const producer = await s.socket(sending)
  for (const frame of [...frames, ...frames]) producer.send(frame)
  await s.until('work', { buffered: 8 })
  const { json } = await s.call('POST /channels/work/poll?max=4')
  expect(json.messages.map(({ encoding }) => encoding)).toEqual([undefined, 'text', 'text', 'base64'])
  const consumer = await s.socket(receiving)
  await expect.poll(() => consumer.frames).toEqual(frames)
  expect(producer.frames).toEqual([])
})

test('on a broadcast channel it goes both ways, and can start after a message', async () => {
  const s = await serve({ chat: { type: 'broadcast', size: 9 } })
  await s.sendLines('chat', [1, 2])
  const [talker, late] = [await s.socket('/channels/chat/ws'), await s.socket('/channels/chat/ws?after=1')]
  talker.send('3')
  expect([await talker.heard(1), await late.heard(2)]).toEqual([[3], [2, 3]])
})

test.each([
  ['/channels/work/ws', 400],
  ['/channels/work/ws?direction=up', 400],
  [`${receiving}&after=1`, 400],
  [`${sending}&timeout=soon`, 400],
  ['/channels/unknown/ws?direction=send', 404],
  ['/channels/jobs.1/ws?direction=send', 403],
])('%s is refused with %i before the upgrade', async (path, status) => {
  await expect((await serve({ work: {} })).socket(path)).rejects.toThrow(`${status}`)
})

test('the end of the channel closes it with 4410, after the last message', async () => {
  const s = await serve({ work: { size: 9 } })
  const producer = await s.socket(sending)
  await s.sendLines('work', [1, 2])
  await s.call('POST /channels/work/close')
  const consumer = await s.socket(receiving)
  for (const socket of [producer, consumer])
    expect(await socket.closed).toEqual({ code: 4410, reason: expect.stringMatching(/^closed/) })
  expect(consumer.parsed()).toEqual([1, 2])
})

test('a failed send closes it with 4000 and the status, and no later frame gets in', async () => {
  const s = await serve({ work: { size: 1 }, roomy: { size: 9 } }, { limits: { messageBytes: 1024 } })
  const failures = [
    [`${sending}&timeout=20`, 4409],
    ['/channels/roomy/ws?direction=send', 4413],
    ['/channels/tmp.idle/ws?direction=receive', 4400],
  ]
  for (const [path, code] of failures) {
    const socket = await s.socket(path)
    for (const frame of ['1', code === 4413 ? 'x'.repeat(2000) : '2', '3']) socket.send(frame)
    expect((await socket.closed).code).toBe(code)
  }
  expect([await s.drain('work'), await s.drain('roomy')]).toEqual([[1], [1]])
})

test('nor does one get in on a durable channel, while the disk is busy with the first', async () => {
  const settings = { dataDir: scratchFolder(), limits: { bufferedBytes: 600 } }
  const s = await serve({ work: { size: 9, durable: true } }, settings)
  const frames = Buffer.concat(['1', 'x'.repeat(120), '3'].map(textFrame))
  const client = await s.raw(`GET ${sending}`, upgradeHeaders, frames)
  await expect.poll(() => client.received).toContain('limit: ')
  expect(await s.drain('work')).toEqual([1])
})

test('after=0 starts at the oldest message kept, and any other that is too old closes it', async () => {
  const s = await serve({ chat: { type: 'broadcast', size: 2 } })
  await s.sendLines('chat', upTo(4))
  expect(await (await s.socket('/channels/chat/ws?after=0')).heard(2)).toEqual([3, 4])
  expect((await (await s.socket('/channels/chat/ws?after=1')).closed).code).toBe(4409)
})

test('a close reason is cut between characters', async () => {
  const name = '😀'.repeat(100)
  const s = await serve({ [name]: {} })
  const socket = await s.socket(`/channels/${encodeURIComponent(name)}/ws?direction=send&timeout=10`)
  socket.send('1')
  expect(await socket.closed).toEqual({ code: 4409, reason: expect.stringMatching(/^timeout: .*😀$/u) })
})

test.each([3, 2000])(
  'a client that sends and hangs up gets in the first %i frames, which fit',
  async (size) => {
    const s = await serve({ work: { size } })
    const frames = Buffer.concat([...upTo(2000).map((n) => textFrame(`${n}`)), closeFrame])
    const client = await s.raw(`GET ${sending}`, upgradeHeaders, frames)
    await expect.poll(() => client.destroyed).toBe(true)
    await s.until('work', { waitingSenders: 0 })
    expect(await s.drain('work')).toEqual(upTo(size))
  },
)

test('its frames are one writer on a channel for one, and a second reader is closed with 4409', async () => {
  const s = await serve({ work: { writers: 'one', readers: 'one' } })
  const producer = await s.socket(sending)
  for (const n of upTo(3)) producer.say(n)
  await s.until('work', { waitingSenders: 3 })
  expect(await (await s.socket(receiving)).heard(3)).toEqual(upTo(3))
  expect((await (await s.socket(receiving)).closed).code).toBe(4409)
})
