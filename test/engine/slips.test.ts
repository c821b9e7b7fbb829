// The mistakes that people make in their first requests.
import { expect, it } from 'vitest'
import { engineForFile } from './support.js'

const engine = await engineForFile()
const json = (text) => ({ json: [Buffer.from(text)] })
const form = (fields) => ({ form: Object.entries(fields).map(([name, content]) => ({ name, content })) })

it.each([
  ['"a" is an input. Put it inside "input".', json('{"kind": "cg", "a": [[1]]}')],
  ['Put it beside "input"', json('{"kind": "cg", "input": {"iterations": 3}}')],
  ['Put it in the URL', json('{"kind": "cg", "wait": "1s"}')],
  ['Put it in the URL', form({ kind: 'cg', wait: '1s' })],
  ['as a multipart form', json('kind=cg&a=1')],
  ['put @ before its name', form({ kind: 'cg', a: 'data/A 1.mtx' })],
  ['written like -1.5', form({ kind: 'nbody', dt: '0,1' })],
])('a slip is answered with: %s', async (message, request) => {
  await expect(engine.prepare(request)).rejects.toThrow(message)
})
