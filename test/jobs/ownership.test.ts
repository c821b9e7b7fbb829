import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folder.js'
import { dial } from '../support/http.js'
import { clientOf, eventually, jobServer, system } from './support.js'

const secretOf = (name) => `${name}-0123456789abcdef`
const rights = {
  owner: { jobs: true, read: ['own.*'], write: ['own.out'], manage: ['own.*'] },
  other: { jobs: true, read: ['*'] },
  idle: { read: ['*'], write: ['*'] },
}
const settings = {
  token: secretOf('admin'),
  tokens: Object.entries(rights).map(([name, has]) => ({ name, token: secretOf(name), ...has })),
  channels: { 'own.in': { size: 4 }, 'own.out': { size: 4 }, shared: { size: 4 } },
}

async function everyone(more = {}) {
  const admin = await jobServer({ ...settings, ...more })
  const [owner, other, idle] = Object.keys(rights).map((name) => clientOf(admin.url, secretOf(name)))
  return { admin, owner, other, idle }
}

test('a job and its channel are open to its owner and to a manager only, after a restart too', async () => {
  const dataDir = scratchFolder()
  const before = await everyone({ dataDir })
  const { id } = (await before.owner.run(system)).json
  await before.admin.stop()
  const { admin, owner, other } = await everyone({ dataDir })
  const paths = [`/jobs/${id}`, `/jobs/${id}/result`, `/jobs/${id}/events`, `/channels/jobs.${id}/peek`]
  for (const line of [...paths.map((path) => `GET ${path}`), `POST /jobs/${id}/cancel`]) {
    const answers = await Promise.all([owner, admin, other].map(({ ask }) => ask(line)))
    expect(
      answers.map(({ status }) => status),
      line,
    ).toEqual([200, 200, 403])
  }
  expect([await owner.ids(), await admin.ids(), await other.ids()]).toEqual([[id], [id], []])
  expect((await other.get('/channels?prefix=jobs.')).channels).toEqual([])
  const { ask } = await dial(admin.url, '/ws', { token: secretOf('other') })
  expect((await ask({ op: 'subscribe', channel: `jobs.${id}` })).error.code).toBe('forbidden')
  expect((await other.ask(`DELETE /jobs/${id}`)).status).toBe(403)
  expect((await owner.ask(`DELETE /jobs/${id}`)).status).toBe(204)
})

test('submitting needs the jobs right, and write on the output', async () => {
  const { admin, owner, idle } = await everyone()
  expect((await idle.run(system)).status).toBe(403)
  expect((await owner.run({ ...system, output: 'shared' })).status).toBe(403)
  expect(await admin.ids()).toEqual([])
  expect((await owner.run({ ...system, output: 'own.out' })).json.owner).toBe('owner')
})

test("an engine needs rights on its name and both channels, and its jobs are its starter's", async () => {
  const { admin, owner, other, idle } = await everyone()
  const put = async ({ ask }, name, change) =>
    (await ask(`PUT /engines/${name}`, { input: 'own.in', output: 'own.out', ...change })).status
  expect(await put(idle, 'own.engine')).toBe(403)
  expect(await put(owner, 'engine')).toBe(403)
  expect(await put(owner, 'own.engine', { input: 'shared' })).toBe(403)
  expect(await put(owner, 'own.engine', { output: 'shared' })).toBe(403)
  expect(await put(owner, 'own.engine')).toBe(201)
  expect((await other.ask('DELETE /engines/own.engine')).status).toBe(403)
  await idle.ask('POST /channels/own.in/send', system)
  expect([(await owner.receive('own.out')).job]).toEqual(await owner.ids())

  // It may not write to its input, so it may not poison it either.
  await admin.ask('POST /channels/own.out/poison')
  await eventually(() => admin.get('/engines')).toEqual({ engines: [] })
  expect((await admin.get('/channels/own.in')).state).toBe('open')
})
