import { expect, test } from 'vitest'
import { collect, connected, faultyLine, outcome, range, reaches, setUp } from './support.js'

const messagesOf = (deliveries) => deliveries.map(({ message }) => message)
const take = async (subscription) => (await subscription.next()).value

test.each([undefined, false])('with ack %s every message comes once, in order', async (ack) => {
  const work = await (await setUp()).client.create('work', 50)
  const collecting = collect(await work.subscribe({ ack }))
  await Promise.all(range(5000).map((n) => work.send(n)))
  await work.close()
  expect(messagesOf(await collecting)).toEqual(range(5000))
})

test('leaving the loop gives back what was fetched ahead, without counting an attempt against it', async () => {
  const { client } = await setUp()
  await client.create('dead', 10)
  const work = await client.create('work', { size: 10, maxAttempts: 1, deadLetter: 'dead' })
  await work.sendAll(range(5))
  for await (const { message } of await work.subscribe()) if (message === 1) break
  await work.close()
  expect(await collect(work)).toEqual([2, 3, 4])
})

test('without leases, close hands over what was taken and not read', async () => {
  const work = await (await setUp()).client.create('work', 10)
  await work.sendAll(range(4))
  const subscription = await work.subscribe({ ack: false })
  for await (const _ of subscription) break
  expect(messagesOf(await subscription.close())).toEqual([1, 2, 3])
})

test('with ack, a message stays leased until it is acknowledged', async () => {
  const work = await (await setUp()).client.create('work', 10)
  await work.sendAll(['a', 'b'])
  const subscription = await work.subscribe({ ack: '1m', prefetch: 1 })
  const first = await take(subscription)
  await reaches(work, { leased: 1, buffered: 1 })
  expect([await first.extend('2m'), await first.nack()]).toEqual([true, true])
  const again = await take(subscription)
  expect([again.message, again.attempt, await again.ack()]).toEqual(['a', 2, true])
  const last = await take(subscription)
  await last.extend(1)
  expect([(await take(subscription)).attempt, await last.ack()]).toEqual([2, false])
})

test('an abort ends the loop with its reason, and poison with its strength', async () => {
  const work = await (await setUp()).client.create('work', 10)
  const controller = new AbortController()
  const aborted = outcome(collect(await work.subscribe({ signal: controller.signal })))
  const poisoned = outcome(collect(await work.subscribe()))
  controller.abort('enough')
  expect(await aborted).toBe('enough')
  await reaches(work, { subscribers: 1 })
  await work.poison(3)
  expect(await poisoned).toMatchObject({ code: 'poisoned', details: { strength: 3 } })
})

test('a subscriber that does not read stops taking messages, and holds up no other call', async () => {
  const work = await (await setUp()).client.create('work', { buffer: 'infinite' })
  const subscription = await work.subscribe({ ack: false })
  await work.sendAll(range(40_000))
  const { buffered, subscribers } = await work.state()
  expect([buffered > 20_000, subscribers]).toEqual([true, 0])
  await work.close()
  expect(messagesOf(await collect(subscription))).toEqual(range(40_000))
})

test('a broadcast subscriber that falls too far behind is told what it missed', async () => {
  const news = await (await setUp()).client.create('news', { type: 'broadcast', size: 10 })
  const subscription = await news.subscribe()
  await news.sendAll(range(30_000))
  await news.close()
  const deliveries = await collect(subscription)
  const after = deliveries.findIndex(({ gap }) => gap)
  expect(deliveries[after].gap).toEqual({ from: after + 1, to: 29_990 })
  expect(messagesOf(deliveries)).toEqual([...range(after), ...range(30_000).slice(-10)])
})

test('a broadcast resumes after a cut, and from a position', async () => {
  const { client, url } = await setUp()
  const news = await client.create('news', { type: 'broadcast', size: 10 })
  await news.send('before')
  const line = await faultyLine(url)
  const subscription = await (await connected(line.url)).channel('news').subscribe()
  line.losesAnswers = true
  await news.sendAll([1, 2, 3])
  line.cut()
  expect(await take(subscription)).toMatchObject({ message: 1, gap: undefined })
  await news.close()
  expect(messagesOf(await collect(await news.subscribe({ after: subscription.position })))).toEqual([2, 3])
  expect(messagesOf(await collect(subscription))).toEqual([2, 3])
})

test('a loop over a broadcast channel misses nothing between its turns', async () => {
  const news = await (await setUp()).client.create('news', { type: 'broadcast' })
  const collecting = collect(news)
  await reaches(news, { subscribers: 1 })
  await news.sendAll(range(100))
  await news.close()
  expect(await collecting).toEqual(range(100))
})
