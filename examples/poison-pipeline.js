// count → square → print. The printer has had enough after five numbers, and its poison ends every stage.
import { Channel, parallel } from 'sluice-server'

const numbers = new Channel({ name: 'numbers' })
const squares = new Channel({ name: 'squares' })

/** A stage that meets poison spreads it to all of its channels, and stops. */
function stage(name, ends, run) {
  return async () => {
    try {
      await run(...ends)
    } catch (error) {
      if (error.code !== 'poisoned') throw error
      for (const end of ends) end.poison(error.details.strength)
    }
    console.log(`${name} stopped`)
  }
}

await parallel([
  stage('count', [numbers.writer], async (output) => {
    for (let number = 1; ; number++) await output.send(number)
  }),
  stage('square', [numbers.reader, squares.writer], async (input, output) => {
    for await (const number of input) await output.send(number ** 2)
  }),
  stage('print', [squares.reader], async (input) => {
    for (let count = 0; count < 5; count++) console.log(await input.receive())
    input.poison()
  }),
])
