import { pino } from 'pino'
import { describe, expect, onTestFinished, test } from 'vitest'
import { RedisBroker } from '../../src/broker/redis/redis-broker.js'
import { resolveOptions } from '../../src/channels/options.js'
import { loadConfig } from '../../src/config/load.js'
import { requiresRedis } from '../support/redis.js'
import { patient, startRedis } from './support.js'

describe.runIf(requiresRedis())('a list on Redis', () => {
  test('fills its pages when the caller may see few of many names', async () => {
    const settings = { redis: (await startRedis()).url, redisOptions: patient }
    const broker = await RedisBroker.open(loadConfig({ settings }), pino({ level: 'error' }))
    onTestFinished(() => broker.stop())
    const names = Array.from({ length: 4500 }, (_, number) => `c${1000 + number}`)
    await Promise.all(names.map((name) => broker.create(name, resolveOptions({}))))
    await Promise.all(names.slice(0, 30).map((name) => broker.lease({ name, scope: 'a/b' }, {})))
    const namesOf = (items) => items.map(({ name }) => name)

    const query = { prefix: '', limit: 2, visible: (name) => /^c(1020|5400|5499)$/.test(name) }
    const first = await broker.list(query)
    expect([namesOf(first.channels), first.next]).toEqual([['c1020', 'c5400'], 'c5400'])
    const second = await broker.list({ ...query, after: first.next })
    expect([namesOf(second.channels), second.next]).toEqual([['c5499'], undefined])
    expect(namesOf((await broker.listNames(query)).names)).toEqual(['c1020'])
    expect(namesOf((await broker.list({ prefix: '', limit: 2500 })).channels)).toEqual(names.slice(0, 2500))
  })
})
