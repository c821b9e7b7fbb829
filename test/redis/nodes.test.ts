import { describe, expect, test } from 'vitest'
import { codeOf } from '../conformance/world.js'
import { eventually } from '../jobs/support.js'
import { requiresRedis } from '../support/redis.js'
import { Link } from './link.js'
import { hasty, spawnNode, startNode, startRedis } from './support.js'

const channels = { work: { size: 10 }, meet: {} }

/** Takes a lease, a lock and a name through `server`, and parks a sender there. */
async function holdEverything(server) {
  await server.send('work', 'leased')
  const socket = await server.socket()
  const delivery = await socket.take('work')
  const grant = await socket.call('acquire', { name: 'door', ttl: '1h' })
  await socket.call('register', { name: 'printer', location: { channel: 'work' } })
  const sending = socket.send('meet', 'never', { timeout: 0 })
  await server.shows('meet', { waitingSenders: 1 })
  return { socket, delivery, grant, sending }
}

async function expectLetGo(survivor, { delivery, grant }) {
  const socket = await survivor.socket()
  expect(await socket.receive('work')).toMatchObject({ message: 'leased', attempt: 2 })
  expect(await socket.settle('ack', delivery)).toBe(false)
  expect((await socket.call('acquire', { name: 'door' })).fence).toBeGreaterThan(grant.fence)
  expect((await survivor.get('/names')).names).toEqual([])
  expect(await survivor.get('/channels/meet')).toMatchObject({ waitingSenders: 0, sent: 0 })
}

describe.runIf(requiresRedis())('a server', () => {
  test('that is killed swallows no message, even before it is declared dead', async () => {
    const redis = await startRedis()
    const [survivor, doomed] = await Promise.all([startNode(redis, { channels }), spawnNode(redis)])
    const socket = await doomed.socket()
    await socket.subscribe('work')
    socket.receive('work', { timeout: 0 })
    await survivor.shows('work', { subscribers: 1, waitingReceivers: 1 })
    await doomed.kill('SIGKILL')
    await eventually(() => redis.ask('pubsub', 'channels')).toHaveLength(1)
    await survivor.send('work', 'kept')
    expect(await survivor.drain('work')).toEqual(['kept'])
  })

  test('that is killed loses what it held, and leaves no key behind', async () => {
    const redis = await startRedis()
    const [survivor, doomed] = await Promise.all([
      startNode(redis, { channels }),
      spawnNode(redis, { channels, redisOptions: hasty }),
    ])
    const held = await holdEverything(doomed)
    const ids = await redis.ask('hkeys', 'sluice:nodes')
    await doomed.kill('SIGKILL')
    await expectLetGo(survivor, held)
    const living = await redis.ask('hkeys', 'sluice:nodes')
    const dead = ids.filter((id) => !living.includes(id))
    expect(dead).toHaveLength(1)
    expect(await redis.ask('keys', `*${dead[0]}*`)).toEqual([])
  })

  test('that was frozen finds that it was declared dead, and joins anew', async () => {
    const redis = await startRedis()
    const settings = { channels, redisOptions: hasty }
    const [survivor, frozen] = await Promise.all([startNode(redis, settings), spawnNode(redis, settings)])
    const held = await holdEverything(frozen)
    frozen.child.kill('SIGSTOP')
    await expectLetGo(survivor, held)
    frozen.child.kill('SIGCONT')
    expect(await codeOf(held.sending)).toBe('unavailable')
    await eventually(async () => (await frozen.send('work', 'back')).status).toBe(200)
    expect(await survivor.drain('work')).toContain('back')
  })

  test('that is cut off for long gives up its waiters without hearing from Redis', async () => {
    const redis = await startRedis()
    const link = await Link.to(redis.port)
    const settings = { channels, redisOptions: hasty }
    const [survivor, cutOff] = [await startNode(redis, settings), await startNode(link, settings)]
    const held = await holdEverything(cutOff)
    link.takeDown()
    await expectLetGo(survivor, held)
    expect(await codeOf(held.sending)).toBe('unavailable')
    link.isDown = false
    await cutOff.healthIs(200)
    expect((await cutOff.send('work', 'back')).status).toBe(200)
  })

  test('that stops leaves what was taken over HTTP to be settled through another', async () => {
    const redis = await startRedis()
    const [survivor, leaving] = [await startNode(redis, { channels }), await startNode(redis)]
    const held = await holdEverything(leaving)
    await leaving.send('work', 'over HTTP')
    const receipt = (await leaving.ask('POST /channels/work/receive?ack=1h')).headers['sluice-receipt']
    const { token } = (await leaving.ask('POST /locks/gate/acquire?ttl=1h')).json
    await leaving.stop()
    expect(await codeOf(held.sending)).toBe('unavailable')
    await expectLetGo(survivor, held)
    expect((await survivor.ask(`POST /receipts/${receipt}/ack`)).status).toBe(200)
    expect((await survivor.ask(`POST /locks/gate/release?token=${token}`)).status).toBe(200)
  })
})
