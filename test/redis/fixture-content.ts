/* Some of all that Redis can hold for us: how it is put there, and what a later server must find. */
import { expect } from 'vitest'
import { Raw } from '../conformance/drivers/client.js'
import { doubling, eventually } from '../jobs/support.js'

const exact = new Raw('{"id": 9007199254740993}')
const hour = '1h'

/** Leaves the server with waiters, a socket and a running job. Gives the secrets that were handed out. */
export async function fill(server) {
  const socket = await server.socket()
  const post = async (path) => (await server.ask(`POST ${path}`)).json
  const lease = async (channel) => (await post(`/channels/${channel}/receive?ack=1h&max=1`)).messages[0]
  const channels = {
    kinds: { size: 10, durable: true },
    größe: { size: 2, buffer: 'sliding', readers: 'one', immunity: 1, idleTtl: '24h' },
    news: { type: 'broadcast', size: 2 },
    dead: { size: 1 },
    work: { buffer: 'infinite', maxAttempts: 2, deadLetter: 'dead' },
    ...Object.fromEntries(['asked', 'requests', 'results'].map((name) => [name, { size: 5 }])),
    meet: {},
    out: {},
  }
  for (const [channel, options] of Object.entries(channels)) await socket.call('create', { channel, options })
  await socket.send('kinds', exact, { key: 'first' })
  await socket.send('kinds', 'naïve 🌊', { encoding: 'text' })
  await socket.send('kinds', 'AP8H', { encoding: 'base64' })
  await socket.close('kinds')
  await socket.poison('größe', { strength: 2 })
  const { epoch } = await socket.subscribe('news')
  await socket.sendAll('news', [1, 2, 3])

  await socket.sendAll('work', ['dead', 'aside', 'delayed', 'by HTTP', 'by socket', 'returned', 'fresh'])
  for (const delay of [0, 0, 0, 0, hour]) await socket.settle('nack', await lease('work'), { delay })
  await lease('work')
  await socket.take('work')
  await socket.settle('nack', await lease('work'))
  socket.request('asked', 'question', { timeout: hour })
  socket.send('meet', 'parked', { key: 'parked', timeout: hour })
  socket.select([{ send: 'meet', message: 'selected' }, { ready: 'results' }], { timeout: 0 })

  const lock = await post('/locks/held/acquire?ttl=1h')
  await socket.call('acquire', { name: 'ofSocket', ttl: hour })
  socket.call('acquire', { name: 'held', timeout: hour })
  const location = { channel: 'work' }
  const { key } = (await server.ask('PUT /names/printer?scope=a/b', { location, ttl: hour })).json
  await socket.call('register', { name: 'ofSocket', location })
  socket.call('resolve', { name: 'nobody', timeout: hour })

  const finished = (await server.run(doubling(1))).json.id
  // It keeps the only worker, because nobody reads its output.
  const rounds = {
    kind: 'jacobi',
    input: { a: [[2]], b: [6] },
    iterations: 20,
    finalOut: false,
    output: 'out',
  }
  const running = await server.submit(rounds)
  await server.shows('out', { waitingSenders: 1 })
  const queued = await server.submit(doubling(2))
  await server.ask('PUT /engines/doubler', { input: 'requests', output: 'results' })
  await server.shows('requests', { waitingReceivers: 1 })
  return { epoch, lock, key, jobs: { finished, running, queued } }
}

/** Checks it all, and removes it all. */
export async function expectWhole(server, { epoch, lock, key, jobs }) {
  const socket = await server.socket()
  const poll = async (channel) => (await socket.poll(channel, { max: 10 })).messages

  // What belonged to the server that made it is let go once that is declared dead.
  await server.shows('work', { leased: 0, buffered: 5, sent: 7, deadLettered: 2 })
  expect(await socket.state('meet')).toMatchObject({ waitingSenders: 0, sent: 0 })
  expect(await socket.state('asked')).toMatchObject({ buffered: 0, discarded: 1 })
  const again = ['by HTTP', 'by socket', 'returned'].map((message) => ({ message, attempt: 2 }))
  expect(await poll('work')).toMatchObject([...again, { message: 'fresh' }])
  expect(await server.drain('dead')).toEqual(['dead', 'aside'])

  expect(await socket.send('kinds', exact, { key: 'first' })).toMatchObject({ seq: 1 })
  expect(await socket.state('kinds')).toMatchObject({ state: 'closed', durable: true, size: 10 })
  expect((await socket.poll('kinds')).text).toContain(exact.text)
  expect(await poll('kinds')).toMatchObject([
    { seq: 2, message: 'naïve 🌊', encoding: 'text' },
    { seq: 3, message: 'AP8H', encoding: 'base64' },
  ])
  const options = { buffer: 'sliding', readers: 'one', immunity: 1, idleTtl: 86_400_000 }
  expect(await socket.state('größe')).toMatchObject({ ...options, state: 'poisoned', strength: 2 })
  expect(await socket.state('news')).toMatchObject({ epoch, subscribers: 0 })
  const news = await socket.receive('news', { max: 10, after: `${epoch}:1` })
  expect(news.messages.map(({ message }) => message)).toEqual([2, 3])

  expect(await socket.call('renew', { name: 'held', token: lock.token })).toEqual(lock)
  await socket.call('release', { name: 'held', token: lock.token })
  expect((await socket.call('acquire', { name: 'ofSocket' })).fence).toBeGreaterThan(lock.fence)
  expect((await server.get('/names')).names).toMatchObject([
    { name: 'printer', location: { channel: 'work' } },
  ])
  await socket.call('deregister', { name: 'printer', scope: 'a/b', key })

  expect(await server.get(`/jobs/${jobs.finished}/result`)).toEqual({ c: [[2]] })
  let round = {}
  while (!round.final) round = await server.receive('out')
  expect(round).toMatchObject({ job: jobs.running, iteration: 20, result: { x: [3] } })
  await eventually(() => server.get(`/jobs/${jobs.queued}/result`)).toEqual({ c: [[4]] })
  await server.send('requests', doubling(21))
  expect((await server.receive('results')).result).toEqual({ c: [[42]] })

  await server.ask('DELETE /engines/doubler')
  for (const id of await server.ids()) await server.ask(`DELETE /jobs/${id}`)
  for (const { name } of (await socket.call('list')).channels) await socket.delete(name)
  await socket.disconnect(true)
}
