// Three workers share one channel of work. Each number goes to whichever worker is free.
import { setTimeout as sleep } from 'node:timers/promises'
import { Channel, fromIterable, parallel } from 'sluice-server'

const work = fromIterable([1, 2, 3, 4, 5, 6, 7, 8, 9])
const results = new Channel()

async function worker({ signal }) {
  for await (const number of work.values({ signal })) {
    await sleep(number % 3)
    await results.send(number ** 2, { signal })
  }
}

// The results end when the last worker does, or with the error of the first that fails.
parallel([worker, worker, worker]).then(results.writer.close, results.writer.fail)

let sum = 0
for await (const square of results) sum += square
console.log(`The squares add up to ${sum}`)
