import { Channel, DelayedResponse } from 'sluice-server/wilton'

function countPrimes(below) {
  const crossedOut = new Uint8Array(below)
  let count = 0
  for (let number = 2; number < below; number++) {
    if (crossedOut[number]) continue
    count++
    for (let multiple = number * number; multiple < below; multiple += number) crossedOut[multiple] = 1
  }
  return count
}

const questions = await Channel.lookup('questions')

// `receive` gives null once the channel is closed or the server stops.
for (let question = await questions.receive(); question !== null; question = await questions.receive()) {
  const { handle, below } = question
  try {
    await new DelayedResponse(handle).send({ below, primes: countPrimes(below) })
  } catch (error) {
    // Clients of the server can send to this channel too, so a question may be nonsense.
    console.error(error.message)
  }
}
