// Bad clients beside good ones, on one server whose heap is capped. It exits with 1 if the server does not hold up.
//   npm run build && node bench/soak.js [--polls 10000] [--wave 1000] [--seconds 30] [--heap 160]
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { Agent, request } from 'undici'
import { WebSocket } from 'ws'

const defaults = { polls: 10_000, wave: 1000, seconds: 30, heap: 160 }
const options = Object.entries(defaults).map(([key, value]) => [key, { type: 'string', default: `${value}` }])
const { values } = parseArgs({ options: Object.fromEntries(options) })
const [polls, wave, seconds, heap] = Object.keys(defaults).map((key) => Number(values[key]))
const megabytes = (bytes) => (bytes / 2 ** 20).toFixed(1)
const filler = 'x'.repeat(2000)

const channels = { news: { type: 'broadcast', size: 1000 }, jam: { size: 100 }, quiet: {}, good: {} }
const server = fork(new URL('../dist/bin/sluice.js', import.meta.url), ['serve', '--memory', '--port', '0'], {
  execArgv: [
    `--max-old-space-size=${heap}`,
    '--expose-gc',
    `--import=${new URL('soak-probe.js', import.meta.url)}`,
  ],
  env: { SLUICE_CHANNELS: JSON.stringify(channels) },
  stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
})
server.on('exit', (code, signal) => {
  console.error(`FAILED  The server died (${signal ?? code}).`)
  process.exit(1)
})
const [firstLine] = await once(createInterface(server.stdout), 'line')
const url = new URL(JSON.parse(firstLine).url)

let dispatcher = new Agent()

async function ask(method, path, body) {
  return (await request(new URL(path, url), { method, body, dispatcher })).body.text()
}

/** The server keeps a timer for each idle connection. */
async function hangUp() {
  await dispatcher.close()
  dispatcher = new Agent()
}

async function probe() {
  server.send('look')
  return (await once(server, 'message'))[0]
}

async function metric(name) {
  const text = await ask('GET', '/metrics')
  return Number(new RegExp(`^sluice_${name} (.*)`, 'm').exec(text)[1])
}

async function comesTrue(condition) {
  const deadline = performance.now() + 30_000
  while (performance.now() < deadline) {
    if (await condition()) return true
    await sleep(50)
  }
  return false
}

async function openSocket(path) {
  const socket = new WebSocket(`ws://${url.host}${path}`).on('error', () => {})
  await once(socket, 'open')
  return socket
}

function rawRequest(line) {
  const socket = connect(url.port, url.hostname).on('error', () => {})
  socket.write(`${line} HTTP/1.1\r\nhost: localhost\r\n\r\n`)
  return socket
}

let running = true

/** A socket and an event stream that subscribe and never read. They come back if they are dropped. */
async function neverRead() {
  const stream = rawRequest('GET /channels/news/events').pause()
  while (running) {
    const socket = await openSocket('/ws')
    socket.send('{"id":1,"op":"subscribe","channel":"news"}')
    socket.pause()
    while (running && socket.readyState === socket.OPEN) await sleep(200)
    socket.terminate()
  }
  stream.destroy()
}

/** Sends as fast as the server reads, and never waits for an answer. */
async function flood(channel) {
  const socket = await openSocket('/ws?batch=true')
  const frame = JSON.stringify(Array(32).fill({ op: 'send', channel, message: filler, timeout: 0 }))
  while (running) {
    if (socket.readyState === socket.OPEN && socket.bufferedAmount < 2 ** 20) socket.send(frame)
    await sleep(1)
  }
  socket.terminate()
}

/** Round trips over a rendezvous, each checked. */
async function behave() {
  const times = []
  let wrong = 0
  const post = (verb, body) => ask('POST', `/channels/good/${verb}`, body)
  while (running) {
    const began = performance.now()
    const [received, sent] = await Promise.all([post('receive'), post('send', `${times.length}`)])
    if (received !== `${times.length}` || JSON.parse(sent).sent !== 1) wrong++
    times.push(performance.now() - began)
    await sleep(5)
  }
  return { wrong, times: times.sort((a, b) => a - b) }
}

/** Parks a wave of long polls, each with a timer, and hangs up on them: half politely, half with a reset. */
async function abandon(count) {
  const waiting = async () => JSON.parse(await ask('GET', '/channels/quiet')).waitingReceivers
  const sockets = []
  while (sockets.length < count) {
    sockets.push(rawRequest('POST /channels/quiet/receive?timeout=1h'))
    // More at once would overflow the listening socket's backlog.
    if (sockets.length % 200 === 0) await comesTrue(async () => (await waiting()) === sockets.length)
  }
  const parked = await comesTrue(async () => (await waiting()) === count)
  for (const [index, socket] of sockets.entries()) socket[index % 2 ? 'destroy' : 'resetAndDestroy']()
  return parked && comesTrue(async () => (await waiting()) === 0)
}

const idle = await probe()
const clients = Promise.all([behave(), neverRead(), flood('news'), flood('jam')])
const waves = Math.max(4, Math.ceil(polls / wave))
const samples = []
let withdrawn = true
for (let index = 0; index < waves; index++) {
  const [gone] = await Promise.all([abandon(Math.ceil(polls / waves)), sleep((1000 * seconds) / waves)])
  withdrawn &&= gone
  samples.push(await probe())
  console.log(
    `wave ${index + 1}: ${megabytes(samples[index].live)} MiB live, ${megabytes(samples[index].rss)} MiB resident`,
  )
}
running = false
const [{ wrong, times }] = await clients

const peak = (some) => Math.max(...some.map(({ live }) => live))
const [early, late] = [peak(samples.slice(0, waves / 2)), peak(samples.slice(waves / 2))]
const quantile = (share) => times[Math.floor(share * (times.length - 1))].toFixed(1)
const isZero = (name) => comesTrue(async () => (await metric(name)) === 0)
const verdicts = [
  [
    wrong === 0 && times.length >= waves,
    `${times.length} round trips of a good client, ${wrong} wrong; median ${quantile(0.5)} ms, p99 ${quantile(0.99)} ms`,
  ],
  [withdrawn, `${polls} long polls parked, and withdrawn when abandoned`],
  [
    late <= early * 1.1 + 2 ** 21,
    `memory levels off: ${megabytes(early)} MiB in the first half, ${megabytes(late)} in the second, with ${await metric('messages_sent_total')} messages sent`,
  ],
  [
    (await isZero('waiters')) && (await isZero('subscribers')) && (await isZero('sockets')),
    'no waiter, subscriber or socket is left',
  ],
  [
    await hangUp().then(() => comesTrue(async () => (await probe()).timers <= idle.timers)),
    `no timer is left beyond the ${idle.timers} that it started with`,
  ],
]
for (const [held, what] of verdicts) console.log(`${held ? 'ok    ' : 'FAILED'}  ${what}`)
process.exit(verdicts.every(([held]) => held) ? 0 : 1)
