import { expect, test } from 'vitest'
import { nodeOutput } from '../library/support.js'
import { runCommand, spawnServer } from '../support/server.js'
import { startApp, statusOf, textOf, writeApp } from './support.js'

const hi = {
  'views/hi.js': "export const GET = (req) => req.sendResponse('hi'); export const WSOPEN = GET",
  'web/a.txt': 'a',
}
const documentRoots = [{ resource: '/web', dirPath: 'web' }]
const foreign = { headers: { origin: 'http://elsewhere.test' } }

test('a folder with no index.js serves every module in views', async () => {
  const { url } = await spawnServer(['--memory', '--app', writeApp({ ...hi, 'views/_shared.js': '' })])
  expect(await textOf(fetch(`${url}/views/hi`))).toBe('hi')
})

test.each([
  ['is not an app', {}],
  ['There is no module', { 'index.js': "new Server({ views: ['views/none'] })" }],
])('the command fails, saying %j', async (words, files) => {
  const { exited } = runCommand(['serve', '--memory', '--port', '0', '--app', writeApp(files)])
  expect(await exited).toMatchObject({ code: 1, stderr: expect.stringContaining(words) })
})

test.each([
  [{ veiws: [] }, 'Did you mean "views"'],
  [{ views: ['empty'] }, 'must export one of'],
  [{ views: ['health'] }, 'is taken'],
  [{ filters: ['empty'] }, 'default export'],
  [{ documentRoots: [{ resource: '/web' }] }, 'dirPath or zipPath'],
  [{ documentRoots: [{ resource: '/web', dirPath: 'none' }] }, 'no such file'],
  [{ documentRoots: [{ resource: '/web', zipPath: 'empty.js' }] }, 'as a ZIP file'],
  [{ ssl: { keyFile: 'key.pem' } }, 'tls setting'],
])('the options %j are refused', async (options, words) => {
  await expect(
    startApp({ 'empty.js': '', 'health.js': 'export function GET() {}' }, options),
  ).rejects.toThrow(words)
})

test('views, documents and sockets are behind the tokens and the origin check', async () => {
  const app = await startApp(hi, { documentRoots }, { token: 'secret' })
  const bearer = { headers: { authorization: 'Bearer secret' } }
  for (const path of ['/views/hi', '/web/a.txt']) {
    const answers = [app.get(path), app.get(path, foreign), app.get(path, bearer)]
    expect(await Promise.all(answers.map(statusOf))).toEqual([401, 403, 200])
  }
  const browser = await app.get('/views/hi', { headers: { accept: 'text/html' } })
  expect(browser.headers.get('location')).toBe('/sign-in?next=%2Fviews%2Fhi')
  expect((await app.get('/web/a.txt', bearer)).headers.get('cache-control')).toMatch(/^private/)
  expect(await statusOf(app.get('/_app/open'))).toBe(404)
  await expect(app.connect('/views/hi')).rejects.toThrow('401')
  expect(await (await app.connect('/views/hi?access_token=secret')).next()).toBe('hi')
})

test('a public app needs no token, and the API still does', async () => {
  const app = await startApp(
    hi,
    { public: true, documentRoots: [{ resource: '/', dirPath: 'web' }] },
    { token: 'secret' },
  )
  const answers = [app.get('/views/hi', foreign), app.get('/a.txt'), app.get('/channels')]
  expect(await Promise.all(answers.map(statusOf))).toEqual([200, 200, 401])
  expect(await (await app.connect('/views/hi', foreign)).next()).toBe('hi')
})

test('under plain node a Server listens by itself, with the API, until it is stopped', async () => {
  const folder = writeApp({
    ...hi,
    'index.js': `await new Channel('work', 1).send({ a: 1 })
      const server = new Server({ tcpPort: 0, views: ['views/hi'] })
      const url = 'http://127.0.0.1:' + (await server.getTcpPort())
      for (const path of ['/views/hi', '/channels/work/peek']) console.log(await (await fetch(url + path)).text())
      await server.stop()`,
  })
  expect(await nodeOutput(folder)).toBe('hi\n{"a":1}')
})
