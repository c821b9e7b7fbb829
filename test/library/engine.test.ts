import { expect, onTestFinished, test } from 'vitest'
import { Channel, MultiCoreEngine } from '../../dist/src/index.js'
import { collect } from './support.js'

const request = { kind: 'multiply', input: { a: [[2]], b: [[3]] } }

function connected() {
  const engine = new MultiCoreEngine({ workers: 1 })
  onTestFinished(() => engine.close())
  const [input, output] = [new Channel(2), new Channel()]
  return { input, output, running: engine.connect(input.reader, output.writer) }
}

test('an engine answers from channel to channel, and passes on the close', async () => {
  const { input, output, running } = connected()
  await input.send(request)
  input.close()
  expect(await collect(output)).toMatchObject([{ job: 1, final: true, result: { c: [[6]] } }])
  await running
})

test('poison passes through an engine in both directions', async () => {
  const [down, up] = [connected(), connected()]
  down.input.poison(2)
  up.output.reader.poison(3)
  await up.input.send(request)
  await Promise.all([down.running, up.running])
  expect([down.output.state().strength, up.input.state().strength]).toEqual([2, 3])
})
