import { readdirSync, realpathSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folder.js'
import { runCommand, spawnServer } from '../support/server.js'

test('with no flags it listens on loopback, and says where its data is', async () => {
  const cwd = realpathSync(scratchFolder())
  const { url, output } = await spawnServer([], { cwd })
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:/)
  expect(output.stdout).toContain(join(cwd, 'sluice-data'))
  expect(readdirSync(cwd)).toEqual(['sluice-data'])
})

test('--memory touches no disk', async () => {
  const cwd = scratchFolder()
  const { url, child, exited } = await spawnServer(['--memory'], { cwd })
  await fetch(`${url}/channels/work`, { method: 'PUT' })
  child.kill('SIGTERM')
  expect((await exited).code).toBe(0)
  expect(readdirSync(cwd)).toEqual([])
})

test('a port in use gives one line', async () => {
  const { port } = new URL((await spawnServer()).url)
  const { code, stdout, stderr } = await runCommand(['serve', '--memory', '--port', port]).exited
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' })
  expect(stderr).toMatch(new RegExp(`^sluice: .*${port}.*in use.*\n$`))
})
