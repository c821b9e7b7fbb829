import { symlinkSync } from 'node:fs'
import { get } from 'node:http'
import { join } from 'node:path'
import { zipSync } from 'fflate'
import { expect, test } from 'vitest'
import { startApp, statusOf, textOf } from './support.js'

const site = {
  'index.html': 'home',
  'a b%.css': 'style',
  'sub/index.html': 'sub',
  'x.own': 'own',
  '.env': 'secret',
}
const entries = Object.entries(site).map(([name, text]) => [`web/${name}`, Buffer.from(text)])
const packed = {
  ...Object.fromEntries(entries),
  'secret.txt': Buffer.from('secret'),
  'web-old/a.txt': Buffer.from('secret'),
}
const files = { ...packed, 'site.zip': zipSync(packed) }
const sources = [{ dirPath: 'web' }, { zipPath: 'site.zip', zipInnerPrefix: 'web' }]

/** Unlike `fetch`, it sends the path as it is. */
const rawStatus = (url, path) =>
  new Promise((resolve, reject) =>
    get(url, { path }, (answer) => resolve(answer.resume().statusCode)).on('error', reject),
  )

test.each(sources)('%j is served with types and a cache time', async (source) => {
  const root = {
    resource: '/web/',
    cacheMaxAgeSeconds: 5,
    mimeTypes: [{ extension: 'OWN', mime: 'a/b' }],
    ...source,
  }
  const app = await startApp(files, { documentRoots: [root] })
  const style = await app.get('/web/a%20b%25.css?v=1')
  expect([await style.text(), style.headers.get('content-type'), style.headers.get('cache-control')]).toEqual(
    ['style', 'text/css; charset=utf-8', 'public, max-age=5'],
  )
  expect((await app.get('/web/x.own', { method: 'HEAD' })).headers.get('content-type')).toBe('a/b')
  expect(await Promise.all(['/web', '/web/sub'].map((path) => textOf(fetch(app.url + path))))).toEqual([
    'home',
    'sub',
  ])
  expect([await statusOf(app.get('/web/none')), await statusOf(app.post('/web/x.own'))]).toEqual([404, 405])
})

test.each(sources)('%j gives nothing from outside itself, and no hidden file', async (source) => {
  const app = await startApp(files, { documentRoots: [{ resource: '/web', ...source }] })
  symlinkSync(join(app.folder, 'secret.txt'), join(app.folder, 'web/link.txt'))
  symlinkSync(app.folder, join(app.folder, 'web/up'))
  const paths = [
    '/../secret.txt',
    '/%2e%2e%2fsecret.txt',
    '/..%5csecret.txt',
    '-old/a.txt',
    '/.env',
    '/link.txt',
    '/up/secret.txt',
    '/x.own%00',
  ]
  for (const path of paths) expect([path, await rawStatus(app.url, `/web${path}`)]).toEqual([path, 404])
})

test('a folder answers ranges and conditional requests', async () => {
  const app = await startApp(files, { documentRoots: [{ resource: '/web', dirPath: 'web' }] })
  const part = await app.get('/web/index.html', { headers: { range: 'bytes=1-2' } })
  expect([part.status, await part.text()]).toEqual([206, 'om'])
  const headers = { 'if-none-match': part.headers.get('etag'), 'cache-control': 'max-age=0' }
  expect(await statusOf(app.get('/web/index.html', { headers }))).toBe(304)
})

test("a root at / takes the front page, and none of the server's other addresses", async () => {
  const app = await startApp(
    { ...files, 'web/health': 'mine' },
    { documentRoots: [{ resource: '/', dirPath: 'web' }] },
  )
  expect(await Promise.all(['/', '/sub/', '/health'].map((path) => textOf(app.get(path))))).toEqual([
    'home',
    'sub',
    expect.stringContaining('"ok"'),
  ])
  expect(await statusOf(app.get('/channels/a/send'))).toBe(405)
})
