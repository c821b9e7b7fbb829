import { describe, expect, test } from 'vitest'
import { call, dial } from '../support/http.js'
import { startServer } from '../support/server.js'

const channels = { work: { size: 4 } }
const link = { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate', 'sec-fetch-dest': 'document' }

describe('a foreign page', () => {
  test.each([
    { origin: 'https://other.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    link,
  ])('that shows %j reaches no route, stream or socket, and takes nothing', async (headers) => {
    const { url } = await startServer({ channels })
    await call(url, 'POST /channels/work/send', { body: '1' })
    for (const line of ['POST /channels/work/poll', 'GET /channels/work/events', 'GET /health']) {
      const { status, error, headers: answered } = await call(url, line, { headers })
      expect([status, answered['access-control-allow-origin']]).toEqual([403, undefined])
      expect(error.message).toContain('allowedOrigins')
    }
    expect((await dial(url, '/channels/work/ws?direction=receive', { headers })).status).toBe(403)
    expect((await call(url, 'GET /channels/work')).json.buffered).toBe(1)
  })

  test('is refused even with a good token', async () => {
    const { url } = await startServer({ token: 'root' })
    const headers = { origin: 'https://other.example' }
    expect((await call(url, 'GET /channels', { token: 'root', headers })).status).toBe(403)
  })

  test('is let in once its origin is listed, and can read the envelope and the errors', async () => {
    const allowedOrigins = ['HTTPS://App.example:443/', 'https://*.preview.example']
    const { url } = await startServer({ channels, token: 'root', allowedOrigins })
    for (const origin of ['https://app.example', 'https://x.preview.example']) {
      const asking = {
        origin,
        'access-control-request-method': 'PUT',
        'access-control-request-headers': 'authorization',
      }
      expect(await call(url, 'OPTIONS /channels/work', { headers: asking })).toMatchObject({
        status: 204,
        headers: { 'access-control-allow-origin': origin, 'access-control-allow-headers': 'authorization' },
      })
      const refused = await call(url, 'GET /channels', { headers: { origin } })
      expect(refused).toMatchObject({ status: 401, headers: { 'access-control-allow-origin': origin } })
      const stream = await call(url, 'GET /channels/work/events?access_token=root', { headers: { origin } })
      expect(stream).toMatchObject({ status: 200, headers: { 'access-control-allow-origin': origin } })
      expect(stream.headers['access-control-expose-headers']).toContain('Sluice-Receipt')
      expect(stream.headers['access-control-allow-credentials']).toBeUndefined()
      expect((await dial(url, '/ws?access_token=root', { headers: { origin } })).status).toBe(101)
    }
    for (const origin of ['http://app.example', 'https://app.example.other.example']) {
      expect((await call(url, 'GET /channels', { token: 'root', headers: { origin } })).status).toBe(403)
    }
  })
})

test("the server's own pages are not foreign", async () => {
  const { url } = await startServer()
  for (const headers of [
    { origin: url },
    { 'sec-fetch-site': 'same-origin' },
    { 'sec-fetch-site': 'none' },
  ]) {
    expect((await call(url, 'GET /channels', { headers })).status).toBe(200)
  }
})

describe('the Host header', () => {
  const statusFor = async (url, host, token) =>
    (await call(url, 'GET /channels', { token, headers: { host } })).status

  test('must be local or listed while there is no token', async () => {
    const { url } = await startServer({
      allowedHosts: ['Queue.example', '*.lan'],
      trustedProxies: ['127.0.0.1'],
    })
    for (const host of [
      'localhost:1',
      'LOCALHOST.',
      'a.localhost',
      '[::1]:80',
      '[::1]',
      '127.0.0.2',
      'queue.example:80',
      'x.lan',
    ]) {
      expect(await statusFor(url, host), host).toBe(200)
    }
    for (const host of [
      'other.example',
      '0.0.0.0',
      '192.0.2.1',
      'localhost.other.example',
      '127.0.0.1.other.example',
    ]) {
      expect(await statusFor(url, host), host).toBe(403)
    }
    const rebound = { host: 'other.example', origin: 'http://other.example', 'x-forwarded-host': 'localhost' }
    expect((await dial(url, '/ws', { headers: rebound })).error.message).toContain('allowedHosts')
  })

  test('may be any address, but still no name, on a server that is open on purpose', async () => {
    const { url } = await startServer({ allowAnonymous: true })
    expect([await statusFor(url, '192.0.2.1:80'), await statusFor(url, 'other.example')]).toEqual([200, 403])
  })

  test('may be any name once a token protects the server', async () => {
    const { url } = await startServer({ token: 'root' })
    expect(await statusFor(url, 'other.example', 'root')).toBe(200)
  })
})

test.each(['text/html', 'image/svg+xml', 'application/xhtml+xml', 'text/javascript'])(
  'a message or reply sent as %s is never served as that',
  async (type) => {
    const { url } = await startServer({ channels })
    const markup = { body: '<script>1</script>', headers: { 'content-type': type } }
    const requested = call(url, 'POST /channels/work/request', markup)
    await expect.poll(async () => (await call(url, 'GET /channels/work/peek')).status).toBe(200)
    const peeked = await call(url, 'GET /channels/work/peek')
    const received = await call(url, 'POST /channels/work/receive')
    await call(url, `POST /replies/${received.headers['sluice-reply-to']}`, markup)
    for (const { headers, text } of [peeked, received, await requested]) {
      expect(text).toBe(markup.body)
      expect(headers['content-type']).toMatch(/^(text\/plain|application\/octet-stream)/)
      expect(headers['x-content-type-options']).toBe('nosniff')
    }
  },
)
