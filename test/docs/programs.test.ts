import { expect, test } from 'vitest'
import { nodeOutput } from '../library/support.js'
import { scratchFolder } from '../support/folder.js'
import { requiresShellTools } from '../support/requires.js'
import { command, startServer } from '../support/server.js'
import { blocksOf, run } from './support.js'

/** A comment after `console.log` says what it prints. A server's log lines are left out. */
async function expectAsCommented(script) {
  const promised = [...script.matchAll(/console\.log\(.* \/\/ (.*)/g)].map(([, line]) => line)
  const printed = (await nodeOutput('--input-type=module', '--eval', script)).split('\n')
  expect(printed.filter((line) => line !== '' && !line.startsWith('{"level"'))).toEqual(promised)
}

test.each(['library.md', 'embedding.md'])('the programs in %s print what they say', async (page) => {
  for (const block of blocksOf(`docs/${page}`, 'js')) await expectAsCommented(block)
})

test('the program in client.md prints what it says, and ends by itself', async () => {
  const { url } = await startServer({ workers: 1 })
  await expectAsCommented(
    blocksOf('docs/client.md', 'js')
      .join('\n')
      .replace(/http:[^']+/, url),
  )
})

test.runIf(requiresShellTools())('the shell lines in command.md print what they say', async () => {
  const { url } = await startServer({ workers: 1 })
  const lines = blocksOf('docs/command.md', 'console').join('\n').trimEnd().split('\n')
  const typed = lines.filter((line) => line.startsWith('$ ')).map((line) => line.slice(2))
  const script = ['set -e', 'sluice() { "$NODE" "$COMMAND" "$@"; }', ...typed, 'wait'].join('\n')
  const env = { ...process.env, NODE: process.execPath, COMMAND: command, SLUICE_URL: url }
  const { stdout } = await run('sh', ['-c', script], { cwd: scratchFolder(), env })
  expect(stdout.trimEnd().split('\n')).toEqual(lines.filter((line) => !line.startsWith('$ ')))
})
