import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { benchPath, need } from '../harness/processes.js'
import { messagesOf } from '../harness/traffic.js'
import { startNchan } from '../peers/nchan.js'

const connections = 64
const kept = 1024

/** Messages a second, posted by wrk `batch` at a time. The server's own count must agree with wrk's. */
function posting(start, batch = 1) {
  return async (scope) => {
    need('wrk', ['--version'])
    const { target, count } = await start(scope, kept)
    const { first, pad } = messagesOf(100)
    const body = Array.from({ length: batch }, (_, index) => JSON.stringify({ n: first + index, pad })).join(
      '\n',
    )
    const type = batch > 1 ? 'application/x-ndjson' : 'application/json'
    const script = join(scope.folder(), 'post.lua')
    writeFileSync(
      script,
      `wrk.method = "POST"\nwrk.headers["Content-Type"] = "${type}"\nwrk.body = [[${body}]]`,
    )
    return async () => {
      const before = await count()
      const { stdout } = await promisify(execFile)('wrk', [
        '-t1',
        `-c${connections}`,
        '-d2s',
        '--timeout=30s',
        '-s',
        script,
        target,
      ])
      const answered = Number(/(\d+) requests in/.exec(stdout)[1])
      const unanswered = ((await count()) - before) / batch - answered
      if (/Non-2xx|Socket errors/.test(stdout) || unanswered < 0 || unanswered > connections) {
        throw new Error(`Not every post was accepted:\n${stdout}`)
      }
      return { value: batch * Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]) }
    }
  }
}

const sentAt = (url) => async () => (await (await fetch(url)).json()).sent

async function startSluice(scope, size) {
  const channel = `${(await scope.sluice('--memory')).url}/channels/work`
  await fetch(channel, { method: 'PUT', body: JSON.stringify({ size, buffer: 'sliding' }) })
  return { target: `${channel}/send`, count: sentAt(channel) }
}

async function startBareFastify(scope) {
  const { url } = await scope.server(process.execPath, (port) => [
    benchPath('peers/bare-fastify-server.js'),
    port,
  ])
  return { target: `${url}/send`, count: sentAt(`${url}/state`) }
}

export const comparisons = {
  post: {
    title: 'One HTTP POST for each message',
    unit: 'messages/s',
    ours: posting(startSluice),
    peers: [
      { name: 'a bare Fastify route', open: posting(startBareFastify), atLeast: 0.85 },
      { name: 'Nchan', open: posting(startNchan) },
    ],
  },
  ndjson: {
    title: 'NDJSON batches of 100',
    unit: 'messages/s',
    ours: posting(startSluice, 100),
    peers: [{ name: 'Nchan, a POST each', open: posting(startNchan), atLeast: 5 }],
  },
}
