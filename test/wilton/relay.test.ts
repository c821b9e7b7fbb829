import { pino } from 'pino'
import { expect, onTestFinished, test } from 'vitest'
import { loadConfig } from '../../src/config/load.js'
import { openServices } from '../../src/services.js'
import { Handles } from '../../src/wilton/handles.js'
import { acceptAnswers, relayAnswer } from '../../src/wilton/relay.js'

test('an answer reaches the node that holds its handle, once, through the broker', async () => {
  const services = await openServices(loadConfig({ settings: { memory: true } }), pino({ level: 'silent' }))
  onTestFinished(() => services.stop())
  const [handles, given] = [new Handles(1), []]
  const handle = handles.add({ to: 'response', give: (answer) => given.push(answer) })
  expect(() => handles.add({ to: 'socket', give: () => {} })).toThrow('Too many')
  await acceptAnswers(services, handles)
  const answer = {
    to: 'response',
    handle,
    content: { kind: 'bytes', data: Buffer.of(255) },
    meta: { statusCode: 201 },
  }
  await expect(relayAnswer(services, { ...answer, meta: { statusCode: 7 } })).rejects.toMatchObject({
    code: 'stale',
  })
  await relayAnswer(services, answer)
  await expect(relayAnswer(services, answer)).rejects.toMatchObject({ code: 'stale' })
  await relayAnswer(services, { ...answer, handle: 1 })
  expect(given).toMatchObject([answer])
})
