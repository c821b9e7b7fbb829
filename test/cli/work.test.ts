import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { reaches, setUp } from '../client/support.js'
import { scratchFolder } from '../support/folder.js'
import { requiresShellTools } from '../support/requires.js'
import { commandAt, jsonLines } from './support.js'

const shellTest = test.runIf(requiresShellTools())

async function withChannels() {
  const { client, url } = await setUp()
  const dead = await client.create('dead', 5)
  const work = await client.create('work', { size: 5, maxAttempts: 2, deadLetter: 'dead' })
  return { work, dead, sluice: commandAt(url) }
}

// It also ends when the test's folder is removed.
const untilGo = [
  'sh',
  '-c',
  'touch started.$SLUICE_SEQ; while [ ! -e go -a -e started.$SLUICE_SEQ ]; do sleep 0.05; done',
]

shellTest('the command gets each message on standard input, and its arguments untouched', async () => {
  const { work, sluice } = await withChannels()
  await work.sendAll(['$(echo no); a', { n: 1 }])
  await work.close()
  const { code, stdout } = await sluice(['work', 'work', '--', 'sh', '-c', 'cat; echo " $0"', '--json *'])
  expect([code, stdout]).toEqual([0, '$(echo no); a --json *\n{"n":1} --json *\n'])
  await reaches(work, { received: 2 })
})

shellTest('a message whose command fails comes again, until it is a dead letter', async () => {
  const { work, dead, sluice } = await withChannels()
  await Promise.all([work.send('bad'), work.close()])
  const command = ['sh', '-c', 'exit $((SLUICE_ATTEMPT + 4))']
  const { stdout } = await sluice(['work', 'work', '--json', '--retry-delay', '0', '--', ...command])
  expect(jsonLines(stdout)).toMatchObject([
    { seq: 1, attempt: 1, exitCode: 5 },
    { seq: 1, attempt: 2, exitCode: 6 },
  ])
  expect(await dead.receive()).toBe('bad')
})

shellTest("a request is answered with the command's output, and with status 500 if it fails", async () => {
  const { sluice } = await withChannels()
  sluice.start(['work', 'work', '--', 'sh', '-c', 'tr a-z A-Z | grep -v BAD'])
  expect(await sluice(['request', 'work'], { input: 'one\ntwo\n' })).toMatchObject({
    code: 0,
    stdout: 'ONE\nTWO\n',
  })
  expect(await sluice(['request', 'work', 'bad'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/500/),
  })
})

shellTest('commands run side by side beyond their lease, and SIGTERM lets them finish', async () => {
  const { work, sluice } = await withChannels()
  const cwd = scratchFolder()
  await work.sendAll([1, 2])
  const args = ['work', 'work', '--ack', '1800', '--concurrency', '2', '--', ...untilGo]
  const { child, exited } = sluice.start(args, { cwd })
  await expect.poll(() => ['started.1', 'started.2'].every((name) => existsSync(join(cwd, name)))).toBe(true)
  child.kill('SIGTERM')
  await reaches(work, { subscribers: 0 })
  const meanwhile = await work.receiveOrUndefined({ timeout: 2000 })
  writeFileSync(join(cwd, 'go'), '')
  expect([meanwhile, await exited]).toMatchObject([undefined, { code: 0, stderr: '' }])
  await reaches(work, { received: 2, leased: 0 })
})

test('a command that cannot be started ends the worker, and costs the message nothing', async () => {
  const { work, sluice } = await withChannels()
  await work.send('kept')
  for (const _ of [1, 2]) {
    const { code, stderr } = await sluice(['work', 'work', '--', 'no such program'])
    expect([code, stderr]).toEqual([1, expect.stringMatching(/Cannot run "no such program"/)])
  }
  expect(await work.receive()).toBe('kept')
})
