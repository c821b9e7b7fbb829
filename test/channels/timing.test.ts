import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { MemoryBroker } from '../../src/broker/embedded/memory-broker.js'
import { resolveOptions } from '../../src/channels/options.js'
import { loadConfig } from '../../src/config/load.js'
import { textMessage } from '../../src/messages/message.js'

const forever = { timeout: 0 }
const day = 24 * 3_600_000
let broker: MemoryBroker

beforeEach(() => {
  vi.useFakeTimers()
  broker = new MemoryBroker(loadConfig({ settings: { memory: true } }))
})
afterEach(() => vi.useRealTimers())

const create = (name, options) => broker.create(name, resolveOptions(options))
const send = (name, options = {}) =>
  broker.send(name, [textMessage('x')], { wait: true, ...options }, forever)

test('an operation that can end at once makes no promise and no timer', () => {
  create('work', { size: 1 })
  const call = { timeout: 1000 }
  expect(broker.send('work', [textMessage('x')], { wait: true }, call)).toMatchObject({ sent: 1 })
  expect(broker.receive('work', { wait: true, max: 1 }, call)).toMatchObject([{ seq: 1 }])
  expect(vi.getTimerCount()).toBe(0)
})

test('a timeout longer than a native timer can hold ends on time', async () => {
  create('work', {})
  const receive = broker.receive('work', { wait: true, max: 1 }, { timeout: 100 * day })
  vi.advanceTimersByTime(100 * day - 1)
  expect(broker.state('work').waitingReceivers).toBe(1)
  vi.advanceTimersByTime(1)
  expect(await receive).toEqual([])
})

test('idleTtl counts from the last use', () => {
  create('work', { size: 1, idleTtl: 100 })
  send('work')
  vi.advanceTimersByTime(1050)
  broker.receive('work', { wait: true, max: 1 }, forever)
  vi.advanceTimersByTime(99)
  expect(broker.totals().channels).toBe(1)
  vi.advanceTimersByTime(1)
  expect([broker.totals().channels, vi.getTimerCount()]).toEqual([0, 0])
})

test('a key lasts five minutes from its first use', () => {
  create('work', { buffer: 'infinite' })
  send('work', { key: 'k' })
  vi.advanceTimersByTime(299_999)
  expect(send('work', { key: 'k' }).seq).toBe(1)
  vi.advanceTimersByTime(1)
  expect(send('work', { key: 'k' }).seq).toBe(2)
})

test('a stop leaves no timer', async () => {
  create('work', { size: 2, idleTtl: '1h' })
  send('work', { key: 'k' })
  send('work')
  const [first] = broker.receive('work', { wait: true, max: 2, ack: 1000 }, forever)
  broker.nack([first.receipt], 1000)
  broker.acquire('lock', 1000, forever)
  broker.lease({ name: 'name', scope: '' }, { ttl: 1000 })
  await broker.stop()
  expect(vi.getTimerCount()).toBe(0)
})
