import { expect, test } from 'vitest'
import { serve } from '../support/wire.js'

test('a send that is retried after its answer was lost is delivered once', async () => {
  const s = await serve({ work: { size: 9 } })
  const lost = await s.raw('POST /channels/work/send', ['Idempotency-Key: k', 'Content-Length: 1'], '7')
  await s.until('work', { sent: 1 })
  lost.resetAndDestroy()
  const socket = await s.socket()
  socket.say({ id: 1, op: 'send', channel: 'work', message: 7, key: 'k' })
  expect(await socket.heard(1)).toEqual([{ id: 1, ok: true, sent: 1, seq: 1, dropped: 0 }])
  expect(await s.drain('work')).toEqual([7])
})

test("a slow worker's late ack does not finish another worker's delivery", async () => {
  const s = await serve({ work: { size: 1 } })
  await s.send('work', 'job')
  const take = async (ack) =>
    (await s.call(`POST /channels/work/receive?ack=${ack}`)).headers['sluice-receipt']
  const [slow, next] = [await take('10ms'), await take('1h')]
  expect(await s.call(`POST /receipts/${slow}/ack`)).toMatchObject({
    status: 409,
    json: { error: { code: 'stale' } },
  })
  expect((await s.call(`POST /receipts/${next}/ack`)).status).toBe(200)
})

test('a message that crashes every worker stops blocking its queue', async () => {
  const s = await serve({ work: { size: 2, maxAttempts: 2, deadLetter: 'failed' }, failed: { size: 1 } })
  await s.sendLines('work', ['"fatal"', '"fine"'])
  const seen = []
  while (seen.length < 3) {
    await s.until('work', { leased: 0 })
    const worker = await s.socket()
    worker.say({ id: 1, op: 'subscribe', channel: 'work', ack: '1h', prefetch: 1 })
    seen.push((await worker.heard(2))[1].message)
    worker.terminate()
  }
  expect([seen, await s.drain('failed')]).toEqual([['fatal', 'fatal', 'fine'], ['fatal']])
})

test('a waiter on a deleted channel takes nothing from its successor', async () => {
  const s = await serve({ work: { size: 1 } })
  const waiter = s.call('POST /channels/work/receive?timeout=0')
  await s.until('work', { waitingReceivers: 1 })
  const socket = await s.socket()
  const channel = 'work'
  socket.say([
    { op: 'delete', channel },
    { op: 'create', channel, options: { size: 1 } },
    { op: 'send', channel, message: 1 },
  ])
  await socket.heard(3)
  expect([(await waiter).status, await s.drain('work')]).toEqual([410, [1]])
})

test("a lock's fence keeps rising, also across a restart with nothing stored", async () => {
  const acquire = async (s) => (await s.call('POST /locks/report/acquire?ttl=10ms')).json.fence
  const first = await serve()
  const fences = [await acquire(first), await acquire(first)]
  await first.stop()
  expect(fences[1]).toBeGreaterThan(fences[0])
  expect(await acquire(await serve())).toBeGreaterThan(fences[1])
})
