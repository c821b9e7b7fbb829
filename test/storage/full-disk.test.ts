import { execFileSync } from 'node:child_process'
import { describe, expect, test } from 'vitest'
import { scratchFolder } from '../support/folder.js'
import { requiresCommand } from '../support/requires.js'
import { openBroker, serveFolder } from './support.js'

/** A server whose files cannot grow past a megabyte, with a durable channel filled until a send has failed. */
async function withFullDisk() {
  const folder = scratchFolder()
  const server = await serveFolder(folder)
  const { http, child } = server
  const limitTo = (bytes) => execFileSync('prlimit', ['--pid', `${child.pid}`, `--fsize=${bytes}:`])
  const send = (n) =>
    http.post('/channels/work/send', [n, 'x'.repeat(200_000)], { 'idempotency-key': `${n}` })
  await http.put('/channels/work', { size: 100, durable: true })
  await http.put('/channels/plain', { size: 100 })
  limitTo(2 ** 20)
  const confirmed = []
  let answer = await send(0)
  for (; answer.status === 200; answer = await send(confirmed.length)) confirmed.push(confirmed.length)
  const recovery = () => expect.poll(async () => (await http.get('/health')).status).toBe(200)
  const numbersLeft = async () => (await (await openBroker(folder)).drain('work')).map(([n]) => n)
  return { ...server, limitTo, send, confirmed, answer, recovery, numbersLeft }
}

describe.runIf(requiresCommand('prlimit'))('on a full disk', () => {
  test('the server refuses what must be stored, serves the rest, and recovers when there is room', async () => {
    const { http, limitTo, send, confirmed, answer, recovery, numbersLeft, end, output } =
      await withFullDisk()
    expect(confirmed.length).toBeGreaterThan(1)
    expect([answer.status, answer.body.error.code]).toEqual([503, 'unavailable'])
    expect(answer.body.error.message).toContain('Make room on its disk')
    for (const refused of [
      send(confirmed.length),
      send(99),
      http.get('/health'),
      http.post('/channels/work/receive'),
      http.put('/channels/new'),
      http.post('/locks/lock/acquire'),
    ]) {
      expect((await refused).status).toBe(503)
    }
    await http.post('/channels/plain/send', 7)
    expect((await http.post('/channels/plain/receive')).body).toBe(7)

    limitTo('unlimited')
    await recovery()
    expect((await send(confirmed.length)).body.seq).toBe(confirmed.length + 1)
    await end('SIGKILL')
    expect(await numbersLeft()).toEqual([...confirmed, confirmed.length])
    expect(output.stdout.match(/Cannot write to|works again/g)).toEqual(['Cannot write to', 'works again'])
  })

  test('a stop says that it was not clean, and every confirmed message is kept', async () => {
    const { confirmed, numbersLeft, end } = await withFullDisk()
    const { code, stdout } = await end('SIGTERM')
    expect(code).toBe(1)
    expect(stdout).toContain('channels that are not durable lose their messages')
    expect(await numbersLeft()).toEqual(confirmed)
  })

  test('deleting a channel makes room', async () => {
    const { http, recovery } = await withFullDisk()
    await http.delete('/channels/work')
    await recovery()
    await http.put('/channels/work', { size: 1, durable: true })
    expect((await http.post('/channels/work/send', 1)).body.seq).toBe(1)
  })
})
