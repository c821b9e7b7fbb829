import { expect, test } from 'vitest'
import { serve } from '../support/wire.js'

const news = { news: { type: 'broadcast', size: 2 } }
const path = '/channels/news/events'

test('line breaks in a message forge no event', async () => {
  const s = await serve({ work: { size: 9 } })
  const forged = 'one\r\n\r\nevent: end\rdata: {}\n\nid: 9'
  await s.send('work', forged, 'text/plain')
  await s.send('work', '\n{\r\n\r\n"id":\r9007199254740993\n\n}\n', 'application/json')
  await s.call('POST /channels/work/close')
  const stream = await s.stream('/channels/work/events')
  expect([await stream.ended, stream.headers['content-type']]).toEqual(['ended', 'text/event-stream'])
  expect(stream.events()).toEqual([
    { data: { channel: 'work', seq: 1, message: forged, encoding: 'text' } },
    { data: { channel: 'work', seq: 2, message: { id: expect.any(Number) } } },
    { event: 'end', data: { state: 'closed' } },
  ])
  expect(stream.blocks[2].data).toContain('9007199254740993')
})

test('a broadcast stream has an id from its start, and Last-Event-ID beats after', async () => {
  const s = await serve(news)
  const { epoch } = await s.state('news')
  await s.send('news', '1')
  const first = await s.stream(path)
  await expect.poll(() => first.blocks).toMatchObject([{ id: `${epoch}:1` }])
  await s.sendLines('news', [2, 3])
  const resumed = await s.stream(`${path}?after=0`, { 'last-event-id': `${epoch}:1` })
  for (const stream of [first, resumed]) {
    await expect
      .poll(stream.events)
      .toMatchObject([2, 3].map((seq) => ({ id: `${epoch}:${seq}`, data: { seq } })))
  }
})

test('resuming from an id that is too old shows a gap', async () => {
  const s = await serve(news)
  const { epoch } = await s.state('news')
  await s.sendLines('news', [1, 2, 3, 4, 5])
  const stream = await s.stream(path, { 'last-event-id': `${epoch}:1` })
  await expect
    .poll(stream.events)
    .toMatchObject([
      { event: 'gap', id: `${epoch}:3`, data: { from: 2, to: 3 } },
      { data: { seq: 4 } },
      { data: { seq: 5 } },
    ])
})

test('resuming from another epoch shows a gap, even if all of this one is kept', async () => {
  const s = await serve(news)
  await s.send('news', '1')
  const stream = await s.stream(path, { 'last-event-id': 'earlier:1' })
  await expect
    .poll(stream.events)
    .toMatchObject([{ event: 'gap', data: { from: 1, to: 0 } }, { data: { seq: 1 } }])
})

test('an ended channel gives a reader what it lacks, and then 204', async () => {
  const s = await serve(news)
  await s.sendLines('news', [1, 2])
  await s.call('POST /channels/news/poison')
  const stream = await s.stream(`${path}?after=1`)
  await stream.ended
  const [last, end] = stream.events()
  expect([last.data.seq, end]).toEqual([2, { event: 'end', data: { state: 'poisoned', strength: 1 } }])
  for (const headers of [{ 'last-event-id': last.id }, {}])
    expect((await s.stream(path, headers)).status).toBe(204)
})

test('a position that cannot be read is refused', async () => {
  const s = await serve(news)
  expect((await s.call(`GET ${path}`, undefined, { 'last-event-id': 'latest' })).status).toBe(400)
})
