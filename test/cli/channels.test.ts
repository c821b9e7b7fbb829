import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { closedPort, collect, range, reaches, setUp } from '../client/support.js'
import { scratchFolder } from '../support/folder.js'
import { runCommand } from '../support/server.js'
import { commandAt, jsonLines } from './support.js'

async function withChannel(options) {
  const { client, url } = await setUp()
  return { client, work: await client.create('work', options), sluice: commandAt(url) }
}

test('a channel is created, used, listed, closed and deleted', async () => {
  const sluice = commandAt((await setUp()).url)
  expect(await sluice(['create', 'work', '--size', '2'])).toMatchObject({
    code: 0,
    stdout: 'Created work.\n',
  })
  expect(await sluice(['send', 'work', 'hello'])).toMatchObject({ code: 0, stdout: '', stderr: '' })
  expect((await sluice(['list'])).stdout).toMatch(/^NAME +TYPE .*\nwork +queue +open +2 +1 /)
  expect((await sluice(['peek', 'work'])).stdout).toBe('hello\n')
  expect((await sluice(['close', 'work', '--json'])).stdout).toBe('{"closed":true}\n')
  expect(await sluice(['receive', 'work'])).toMatchObject({ code: 0, stdout: 'hello\n' })
  expect((await sluice(['delete', 'work'])).code).toBe(0)
  expect(await sluice(['poll', 'work'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/sluice create/),
  })
})

test('the exit code tells a timeout, an end and a missing answer from an error', async () => {
  const { sluice, work } = await withChannel({})
  const codesOf = async (lines) => {
    const codes = []
    for (const line of lines) codes.push((await sluice(line.split(' '))).code)
    return codes
  }
  expect(await codesOf(['receive work --timeout 5', 'poll work', 'select work --no-wait'])).toEqual([2, 2, 2])
  expect(await codesOf(['send work 1 --timeout 5', 'offer work 1', 'send work 1 --timeout x'])).toEqual([
    2, 2, 1,
  ])
  const taken = work.receive()
  await reaches(work, { waitingReceivers: 1 })
  expect([await codesOf(['request work 1 --timeout 5']), await taken]).toEqual([[4], 1])
  await sluice(['close', 'work', '--poison', '2'])
  expect(await codesOf(['receive work', 'tail work', 'select work'])).toEqual([3, 3, 3])
  const { stderr } = await sluice(['send', 'work', '1', '--json'])
  expect(JSON.parse(stderr).error).toMatchObject({ code: 'poisoned', strength: 2 })
})

test('lines go through with every digit and every byte', async () => {
  const { sluice, work } = await withChannel({ size: 100 })
  const lines = ['9007199254740993', '{"a": 1.10}', '"\\u00e9"', ' 12', '', 'null', '007', 'é😀']
  const input = Buffer.concat([Buffer.from(`${lines.join('\n')}\n`), Buffer.from([0xe9, 0, 0xff, 10])])
  expect(jsonLines((await sluice(['send', 'work', '--json'], { input })).stdout)).toEqual([
    { sent: 9, seq: 9, dropped: 0 },
  ])
  expect((await sluice(['peek', 'work', '--json'])).stdout).toBe(
    '{"channel":"work","seq":1,"message":9007199254740993}\n',
  )
  await work.close()
  expect(await sluice(['tail', 'work'])).toMatchObject({ code: 0, bytes: input, stderr: '' })
})

test('lines are read as Windows saves them', async () => {
  const { sluice, work } = await withChannel({ size: 100 })
  const text = '\ufeff{"n":1}\r\né'
  for (const input of [text, Buffer.from(text, 'utf16le')]) await sluice(['send', 'work'], { input })
  await work.close()
  expect(await collect(work)).toEqual([{ n: 1 }, 'é', { n: 1 }, 'é'])
})

test('a line of text among JSON objects is pointed out', async () => {
  const { sluice } = await withChannel({ size: 5 })
  const { code, stderr } = await sluice(['send', 'work'], { input: '{"n":1}\n{"n":2,}\n\n' })
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^sluice: Line 2 is not JSON.*\n$/)])
})

test('JSON is taken as JSON despite blank lines, and is not torn into lines', async () => {
  const { sluice, work } = await withChannel({ size: 9 })
  const quiet = { code: 0, stderr: '' }
  const indented = '{\r\n  "n": 3\r\n}\r\n\r\n'
  expect(await sluice(['send', 'work'], { input: '{"n":1} \n  \n{"n":2}\n\n' })).toMatchObject(quiet)
  expect(await sluice(['send', 'work'], { input: indented })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/--file -.*sent: 0/),
  })
  expect(await sluice(['send', 'work', '--file', '-'], { input: indented })).toMatchObject(quiet)
  await work.close()
  expect(await collect(work)).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }])
})

test.each([
  ['not valid JSON', '{"n":1,}'],
  ['not UTF-8', Buffer.from('\ufeff{"n":1}', 'utf16le')],
  ['not UTF-8', Buffer.from('{"n":"é"}', 'latin1')],
])('a file that only looks like JSON is pointed out as %s', async (words, input) => {
  const { sluice } = await withChannel({ size: 1 })
  const { code, stderr } = await sluice(['send', 'work', '--file', '-'], { input })
  expect([code, stderr]).toEqual([0, expect.stringContaining(words)])
})

test('a command tells when its server has gone', async () => {
  const { client, url, stop } = await setUp()
  const work = await client.create('work')
  const { output } = commandAt(url).start(['tail', 'work'])
  await reaches(work, { subscribers: 1 })
  await stop()
  await expect.poll(() => output.stderr).toContain('is lost. Trying again.')
})

test('a mistake is told in the terms of the command', async () => {
  const sluice = commandAt((await setUp()).url)
  expect((await sluice(['create', 'work', '--buffer', 'x'])).stderr).toContain('--buffer must be')
  expect((await sluice(['work', 'work', 'grep', '-c'])).stderr).toContain('sluice work shout -- ')
})

test('a file goes through as one message', async () => {
  const { sluice } = await withChannel({ size: 1 })
  const path = join(scratchFolder(), 'photo')
  const bytes = Buffer.from(range(300_000))
  writeFileSync(path, bytes)
  await sluice(['offer', 'work', '--file', path])
  expect(bytes.equals((await sluice(['poll', 'work'])).bytes)).toBe(true)
  expect((await sluice(['send', 'work', '--file', `${path}x`])).stderr).toMatch(/no such file/)
})

test('a send of lines stops at the first failure, and says how many got in', async () => {
  const { sluice, work } = await withChannel({ size: 3 })
  const bad = await sluice(['send', 'work', '--as', 'json'], { input: '1\n\n{\n2\n' })
  expect(bad).toMatchObject({ code: 1, stderr: expect.stringMatching(/Line 3 is not valid JSON.*sent: 1\./) })
  const full = await sluice(['send', 'work', '--as', 'text', '--timeout', '5'], { input: '3\n4\n5\n6\n' })
  expect(full).toMatchObject({ code: 2, stderr: expect.stringMatching(/sent: 2\./) })
  await work.close()
  expect(await collect(work)).toEqual([1, '3', '4'])
})

test.each(['receive', 'tail'])('%s ends quietly on a broken pipe, and the message stays', async (name) => {
  const { client, sluice } = await withChannel({ size: 5 })
  const frail = await client.create('frail', { size: 5, maxAttempts: 1, deadLetter: 'work' })
  const { child, exited } = sluice.start([name, 'frail'])
  child.stdout.destroy()
  await frail.sendAll([1, 2, 3])
  expect(await exited).toMatchObject({ code: 0, stderr: '' })
  await frail.close()
  expect(await collect(frail)).toEqual([1, 2, 3])
})

test('tail takes no more than its count, and Ctrl-C ends it', async () => {
  const { sluice, work } = await withChannel({ size: 5 })
  await work.sendAll([1, 2, 3])
  expect((await sluice(['tail', 'work', '-n', '2'])).stdout).toBe('1\n2\n')
  const { child, exited, output } = sluice.start(['tail', 'work'])
  await expect.poll(() => output.stdout).toBe('3\n')
  child.kill('SIGINT')
  expect(await exited).toMatchObject({ code: 130, stderr: '' })
  await reaches(work, { buffered: 0, leased: 0 })
})

test('tail reads a broadcast from a position, and tells of a gap', async () => {
  const { sluice, work } = await withChannel({ type: 'broadcast', size: 2 })
  await work.sendAll(['a', 'b', 'c'])
  await work.close()
  const expected = { code: 0, stdout: 'b\nc\n', stderr: 'sluice: Missed messages 1 to 1.\n' }
  expect(await sluice(['tail', 'work', '--after', '0'])).toMatchObject(expected)
})

test('select names the channel that it received from', async () => {
  const { client, sluice, work } = await withChannel({ size: 1 })
  await Promise.all([client.create('urgent'), work.send('a')])
  expect((await sluice(['select', 'urgent', 'work'])).stdout).toBe('work\ta\n')
  await reaches(work, { buffered: 0, leased: 0 })
})

test('the address and the token come from the environment, and flags beat it', async () => {
  const token = 'the-token-of-this-test'
  const { url } = await setUp({ token }, { token })
  const closed = await closedPort()
  const env = { SLUICE_URL: closed, SLUICE_TOKEN: token }
  expect((await commandAt(url)(['list'], { env })).code).toBe(0)
  expect((await commandAt(url)(['list', '--token', 'wrong'], { env })).stderr).toMatch(/SLUICE_TOKEN/)
  expect(await runCommand(['list'], { env }).exited).toMatchObject({
    code: 1,
    stderr: `sluice: No server answers at ${closed}. Start one with "sluice serve", or check the address.\n`,
  })
})

test('help has examples and the exit codes, and never the token', async () => {
  const { stdout } = await commandAt(await closedPort())(['send', '--help'], {
    env: { SLUICE_TOKEN: 'hush' },
  })
  expect(stdout).toMatch(/Examples:\n {2}sluice send work hello.*Exit codes/s)
  expect(stdout).not.toContain('hush')
})
