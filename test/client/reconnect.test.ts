import { expect, onTestFinished, test } from 'vitest'
import { Client, connect } from '../../src/client/index.js'
import { scratchFolder } from '../support/folder.js'
import { spawnServer, startServer } from '../support/server.js'
import { closedPort, connected, faultyLine, outcome, portOf, range, reaches, setUp } from './support.js'

/** One channel, seen directly and through a line that can fail. */
async function twoViews(options, clientOptions) {
  const { client, url } = await setUp()
  const line = await faultyLine(url)
  const far = await connected(line.url, clientOptions)
  return {
    line,
    client,
    far,
    direct: await client.create('work', options),
    work: await far.create('work', options),
  }
}

test.each(['SIGTERM', 'SIGKILL'])(
  'a producer and a consumer ride out a %s on a durable channel, with no message lost or stored twice',
  async (signal) => {
    const args = ['--data-dir', scratchFolder()]
    const first = await spawnServer(args)
    const [producer, consumer] = [await connected(first.url), await connected(first.url)]
    await consumer.create('work', { size: 40, durable: true })
    const work = producer.channel('work')
    const sending = Promise.all(range(600).map((n) => work.send(n))).then(() => work.close())
    const stored = new Map()
    let restarted: unknown
    for await (const delivery of await consumer.channel('work').subscribe({ ack: '1m', prefetch: 16 })) {
      stored.set(delivery.seq, delivery.message)
      void delivery.ack()
      if (stored.size < 200 || restarted) continue
      first.child.kill(signal)
      restarted = first.exited.then(() => spawnServer([...args, '--port', String(portOf(first.url))]))
    }
    await Promise.all([sending, restarted])
    expect([...stored.values()]).toEqual(range(600))
    expect(await work.state()).toMatchObject({ sent: 600, buffered: 0 })
  },
)

test('a send whose answer is lost is repeated only under a key', async () => {
  const { line, direct, work } = await twoViews({ size: 10 })
  line.losesAnswers = true
  const [plain, keyed] = [outcome(work.send('plain')), work.send('keyed', { key: true })]
  await reaches(direct, { sent: 2 })
  line.cut()
  expect(await plain).toMatchObject({
    code: 'unavailable',
    message: expect.stringMatching(/outcome is unknown/),
  })
  expect([(await keyed).seq, (await direct.state()).sent]).toEqual([2, 2])
})

test('a loop gets the message whose answer was lost, and a plain receive says that it cannot know', async () => {
  const { line, direct, work } = await twoViews({ size: 10 })
  const looping = work.values().next()
  await reaches(direct, { waitingReceivers: 1 })
  const plain = outcome(work.receive())
  await reaches(direct, { waitingReceivers: 2 })
  line.losesAnswers = true
  await direct.sendAll(['a', 'b'])
  line.cut()
  expect([(await looping).value, (await plain).code]).toEqual(['a', 'unavailable'])
})

test('calls wait for the connection, and give up after connectTimeout', async () => {
  const { line, far, work } = await twoViews({ size: 10 })
  const hasty = await connected(line.url, { connectTimeout: 20 })
  const statuses = []
  far.onStatus((status) => statuses.push(status))
  line.refuses = true
  line.cut()
  await expect.poll(() => [far.status, hasty.status]).toEqual(['down', 'down'])
  const sending = work.send('later')
  await expect(hasty.channel('work').send('never')).rejects.toThrow(/No server answers/)
  await expect(work.send('never', { timeout: 5 })).rejects.toMatchObject({ code: 'unavailable' })
  line.refuses = false
  expect([(await sending).seq, statuses]).toEqual([1, ['down', 'up']])
})

test('new Client waits for a server that starts later, and a subscription for its channel', async () => {
  const url = await closedPort()
  const client = new Client(url)
  onTestFinished(() => client.close())
  const creating = client.create('work', 1)
  await expect.poll(() => client.status).toBe('down')
  const first = await startServer({ port: portOf(url) })
  const subscription = await (await creating).subscribe()
  await first.stop()
  await expect.poll(() => client.status).toBe('down')
  await startServer({ port: portOf(url) })
  await (await client.create('work', 1)).send('again')
  expect((await subscription.next()).value.message).toBe('again')
})

test('a refused token ends the client, at the start or later', async () => {
  const token = 'the-first-token-of-this-test'
  const first = await startServer({ token })
  await expect(connect(first.url)).rejects.toMatchObject({ code: 'unauthorized' })
  const subscription = await (await (await connected(first.url, { token })).create('work')).subscribe()
  await first.stop()
  await startServer({ token: 'the-second-token-of-this-test', port: portOf(first.url) })
  await expect(subscription.next()).rejects.toMatchObject({ code: 'unauthorized' })
})

test('a lock is held by one at a time, with rising fences, and let go on a throw', async () => {
  const { client } = await setUp()
  await expect(client.withLock('books', () => Promise.reject(new Error('no')))).rejects.toThrow('no')
  const fence = await client.withLock('books', async (lock) => {
    await expect(client.withLock('books', () => 0, { timeout: 5 })).rejects.toMatchObject({ code: 'timeout' })
    return lock.fence
  })
  expect(await client.withLock('books', (lock) => lock.fence)).toBeGreaterThan(fence)
})

test('a lock is renewed beyond its ttl', async () => {
  const { client } = await setUp()
  const rival = () => outcome(client.withLock('books', () => 'taken', { timeout: 2000 }))
  expect(await client.withLock('books', rival, { ttl: 1800 })).toMatchObject({ code: 'timeout' })
})

test('a lock that is lost aborts its signal, and withLock says so', async () => {
  const { line, far } = await twoViews({})
  const holding = far.withLock('books', async ({ signal }) => {
    line.cut()
    await expect.poll(() => signal.aborted).toBe(true)
  })
  await expect(holding).rejects.toMatchObject({ code: 'stale', message: expect.stringMatching(/was lost/) })
})

test('an extended read says so if its lease was lost', async () => {
  const { line, far, direct, work } = await twoViews({ size: 1 })
  await direct.send('a')
  const reading = work.receiveWith(async () => {
    line.refuses = true
    line.cut()
    await expect.poll(() => far.status).toBe('down')
  })
  await expect(reading).rejects.toMatchObject({ code: 'stale' })
  expect(await direct.receive()).toBe('a')
})
