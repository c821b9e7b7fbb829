import { expect, test } from 'vitest'
import { serve } from '../support/wire.js'

const [json, text, bytes] = ['application/json', 'text/plain; charset=utf-8', 'application/octet-stream']
const form = 'application/x-www-form-urlencoded'
const hex = (digits) => Buffer.from(digits, 'hex')

test.each([
  ['application/json', ' {\r\n "id": 9007199254740993 }\n', json],
  ['Application/JSON; charset=utf-8', 'null', json],
  ['application/cloudevents+json', '\ufeff[]', json],
  ['text/plain', '42', text],
  ['text/html', '<b>é</b>', text],
  [undefined, '0', json],
  [undefined, '', text],
  [form, '{"a":"1+1%20"}', json],
  [form, 'a=1+1%20&b', text],
  [form, hex('ff00fe'), bytes],
  ['image/png', '42', bytes],
  ['multipart/form-data; boundary=x', '--x--', bytes],
  [bytes, '', bytes],
])('sent as %s, %j comes back byte for byte as %s', async (type, body, returned) => {
  const s = await serve({ work: { size: 1 } })
  expect((await s.send('work', body, type)).status).toBe(200)
  const got = await s.call('POST /channels/work/receive')
  expect(got).toMatchObject({
    status: 200,
    bytes: Buffer.from(body),
    headers: { 'content-type': returned, 'sluice-seq': '1' },
  })
})

test.each([
  ['iso-8859-1', '636166e9', 'café'],
  ['"Windows-1252"', '8035', '€5'],
  ['utf-16', 'fffee900', 'é'],
  ['utf-16', 'feff00e9', 'é'],
  ['shift_jis', '93fa967b', '日本'],
])('text in %s is converted to UTF-8', async (charset, digits, converted) => {
  const s = await serve({ work: { size: 1 } })
  await s.send('work', hex(digits), `text/plain; charset=${charset}`)
  expect((await s.call('POST /channels/work/receive')).text).toBe(converted)
})

test.each([
  [json, '{"a":}', 'byte 6'],
  [json, '', 'JSON'],
  [json, hex('22e922'), 'UTF-8'],
  [json, '['.repeat(600) + ']'.repeat(600), 'jsonDepth'],
  ['text/plain', hex('e9'), 'charset'],
  ['text/plain; charset=klingon', 'a', 'klingon'],
])('a body that is not the %s it claims to be is refused: case %#', async (type, body, hint) => {
  const s = await serve({ work: { size: 1 } })
  const { status, json: answer } = await s.send('work', body, type)
  expect([status, answer.error.message]).toEqual([400, expect.stringContaining(hint)])
  expect((await s.state('work')).sent).toBe(0)
})

test('JSON with a BOM makes a valid envelope', async () => {
  const s = await serve({ work: { size: 1 } })
  await s.send('work', '\ufeff{"a":1}', json)
  expect(await s.drain('work')).toEqual([{ a: 1 }])
})

test('a batch may have a BOM, CRLF, blank lines and no last line break', async () => {
  const s = await serve({ work: { size: 9 } })
  for (const body of ['\ufeff1\r\n\r\n \n"a\u2028b"\r\nnull', '\ufeff\n1\n"a\u2028b"\nnull\n']) {
    expect((await s.send('work', body, 'application/x-ndjson; charset=utf-8')).json.sent).toBe(3)
    expect(await s.drain('work')).toEqual([1, 'a\u2028b', null])
  }
})

test('a bad line refuses the whole batch, and is named', async () => {
  const s = await serve({ work: { size: 9 } })
  const { status, json: answer } = await s.sendLines('work', ['1', '', '{oops}', '4'])
  expect([status, answer.error.message]).toEqual([400, expect.stringContaining('Line 3')])
  expect((await s.state('work')).sent).toBe(0)
})

test('a batch that stops midway is a 409 with sent beside the error', async () => {
  const s = await serve({ work: { size: 2 } })
  const answer = await s.call('POST /channels/work/offer', '1\n2\n3', {
    'content-type': 'application/x-ndjson',
  })
  expect(answer).toMatchObject({ status: 409, json: { error: { code: 'full' }, sent: 2 } })
})

test("a reply's status and type become those of the held response", async () => {
  const s = await serve({ work: {} })
  for (const [status, body] of [
    [418, 'teapot'],
    [204, ''],
  ]) {
    const held = s.call('POST /channels/work/request', '1')
    const { headers } = await s.call('POST /channels/work/receive')
    await s.call(`POST /replies/${headers['sluice-reply-to']}?status=${status}`, body)
    expect(await held).toMatchObject({ status, text: body, headers: { 'sluice-reply': '1' } })
  }
})

test.each(['little', 'big'])('a batch in %s-endian UTF-16 is read by its byte order mark', async (order) => {
  const s = await serve({ work: { size: 9 } })
  const bytes = Buffer.from('\ufeff"Zoë 😀"\r\n \r\n2\r\n', 'utf16le')
  await s.send('work', order === 'big' ? bytes.swap16() : bytes, 'application/x-ndjson')
  expect(await s.drain('work')).toEqual(['Zoë 😀', 2])
})
