import { execFile } from 'node:child_process'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { packagePath } from '../../src/package-path.js'
import { requiresCommand } from '../support/requires.js'
import { serve } from './support.js'

// Older versions of curl cannot print one header.
const hasCurl = requiresCommand('bash', [
  '-c',
  `curl -sw '%header{a}' file:///dev/null 2>&1 | wc -c | grep -qw 0`,
])

async function exampleLines(page, language) {
  const text = await readFile(packagePath(`docs/${page}`), 'utf8')
  return [...text.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\n\`\`\``, 'gs'))].flatMap(([, block]) =>
    block.split('\n'),
  )
}

/** In the manual, "…" stands for any text within a line. */
function matching(shown) {
  return expect.stringMatching(
    new RegExp(
      `^${shown
        .trim()
        .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
        .replaceAll('…', '.*')}$`,
    ),
  )
}

test.runIf(hasCurl).each(['channels.md', 'http.md', 'delivery.md', 'coordination.md'])(
  'the commands in %s print what it shows',
  async (page) => {
    const { url } = await serve()
    const cwd = await mkdtemp(join(tmpdir(), 'sluice-'))
    onTestFinished(() => rm(cwd, { recursive: true }))
    const examples = `\n${(await exampleLines(page, 'console')).join('\n')}`
      .split('\n$ ')
      .slice(1)
      .map((example) => example.split('\n'))
    const script = examples
      .map(([command]) => `${command.replaceAll('localhost:8080', url)}\nprintf '\\0'`)
      .join('\n')
    const { stdout } = await promisify(execFile)('bash', ['-ec', script], {
      cwd,
      env: { ...process.env, no_proxy: '*' },
    })
    const printed = stdout
      .split('\0')
      .slice(0, -1)
      .map((output) => output.trim())
    expect(printed).toEqual(examples.map(([, ...output]) => matching(output.join('\n'))))
  },
)

test('the exchanges in websocket.md go as it shows', async () => {
  const socket = await (await serve()).socket()
  const shown = []
  for (const line of await exampleLines('websocket.md', 'text')) {
    if (line.startsWith('>')) socket.send(line.slice(2))
    else await socket.heard(shown.push(matching(line.slice(2))))
  }
  expect(socket.frames).toEqual(shown)
})
