import { expect, test } from 'vitest'
import { ample, brief, codeOf, count, type World } from '../world.js'

export function locks(w: World): void {
  const acquire = (side, name, fields = {}) => side.call('acquire', { name, ttl: '1h', ...fields })
  const release = (side, name, { token }) => side.call('release', { name, token })
  const isTaken = async (name) => (await codeOf(acquire(w.b, name, { timeout: brief }))) === 'timeout'

  test('a lock has one holder, and its fence rises from the clock in microseconds', async () => {
    const name = w.name()
    const before = Date.now()
    const first = await acquire(w.a, name)
    expect(first).toEqual({ token: expect.stringMatching(/^.{20,}$/), fence: expect.any(Number) })
    expect(first.fence).toBeGreaterThanOrEqual(before * 1000)
    const waiting = acquire(w.b, name)
    expect(await isTaken(name)).toBe(true)
    await release(w.b, name, first)
    expect((await waiting).fence).toBeGreaterThan(first.fence)
  })

  test('holders never overlap', async () => {
    const name = w.name()
    const log = []
    const turns = count(10).map(async (n) => {
      const side = n % 2 ? w.a : w.b
      const grant = await acquire(side, name)
      log.push(grant.fence)
      await side.call('renew', { name, token: grant.token })
      log.push(grant.fence)
      await release(side, name, grant)
    })
    await Promise.all(turns)
    expect(log).toEqual([...new Set(log)].sort().flatMap((fence) => [fence, fence]))
  })

  if (w.transport !== 'http')
    test('waiters get it in the order that they asked', async () => {
      const name = w.name()
      let grant = await acquire(w.a, name)
      const waiting = count(4).map(() => acquire(w.b, name))
      await waiting.splice(1, 1)[0].cancel()
      for (const next of waiting) {
        await release(w.a, name, grant)
        grant = await next
      }
      expect(await isTaken(name)).toBe(true)
    })

  test('an expired holder is fenced out', async () => {
    const name = w.name()
    const slow = await acquire(w.a, name, { ttl: brief })
    expect((await acquire(w.b, name)).fence).toBeGreaterThan(slow.fence)
    for (const op of ['renew', 'release'])
      expect(await codeOf(w.a.call(op, { name, token: slow.token }))).toBe('stale')
    expect(await isTaken(name)).toBe(true)
  })

  test('renew keeps the fence and sets the time anew', async () => {
    const [name, clock] = [w.name(), w.name()]
    const grant = await acquire(w.a, name, { ttl: ample })
    expect(await w.b.call('renew', { name, token: grant.token, ttl: '1h' })).toEqual(grant)
    await acquire(w.a, clock, { ttl: ample })
    await acquire(w.a, clock)
    expect(await isTaken(name)).toBe(true)
    await w.b.call('renew', { name, token: grant.token, ttl: brief })
    expect((await acquire(w.b, name)).fence).toBeGreaterThan(grant.fence)
  })

  test('a token works for its own lock, until it is released', async () => {
    const [name, other] = [w.name(), w.name()]
    const grant = await acquire(w.a, name)
    await acquire(w.a, other)
    expect(await codeOf(release(w.a, other, grant))).toBe('stale')
    expect(await release(w.a, name, grant)).toEqual({})
    expect(await codeOf(release(w.a, name, grant))).toBe('stale')
  })

  test('a waiter whose time ran out is not granted the lock later', async () => {
    const name = w.name()
    const grant = await acquire(w.a, name)
    expect(await isTaken(name)).toBe(true)
    await release(w.a, name, grant)
    expect((await acquire(w.a, name)).fence).toBeGreaterThan(grant.fence)
  })

  test('a bad name or ttl is refused', async () => {
    expect([await codeOf(acquire(w.a, 'a b')), await codeOf(acquire(w.a, w.name(), { ttl: 0 }))]).toEqual([
      'invalid',
      'invalid',
    ])
  })
}
