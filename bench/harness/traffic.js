// The loads that every messaging contender gets. Each checks that every message arrives once, whole and in order.

const seconds = 1.5
const patienceMs = 30_000

/** Messages of exactly `bytes` as JSON: the numbers all have nine digits. */
export function messagesOf(bytes) {
  const pad = 'x'.repeat(bytes - '{"n":100000000,"pad":""}'.length)
  return { first: 100_000_000, pad }
}

/** Counts arrivals at one subscriber. */
export class Arrivals {
  #waiting

  constructor({ first, pad }) {
    this.next = first
    this.padLength = pad.length
  }

  take = ({ n, pad }) => {
    if (n !== this.next || pad.length !== this.padLength) {
      throw new Error(`Message ${n} arrived where ${this.next} was due, or was damaged.`)
    }
    if (++this.next === this.#waiting?.end) this.#waiting.resolve()
  }

  /** Waits for all messages before number `end`. */
  reach(end) {
    if (this.next === end) return undefined
    return new Promise((resolve) => (this.#waiting = { end, resolve }))
  }
}

async function failingIfLost(arrived) {
  let timer
  const lost = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error('A message was lost.')), patienceMs)
  })
  await Promise.race([arrived, lost]).finally(() => clearTimeout(timer))
}

/** `connect(scope, take)` subscribes with `take`, and gives a function that sends and awaits the confirmation. */
export function throughput(connect, bytes = 100, inFlight = 256) {
  return async (scope) => {
    const messages = messagesOf(bytes)
    const arrivals = new Arrivals(messages)
    const send = await connect(scope, arrivals.take)
    let n = messages.first
    return async () => {
      const [from, start] = [n, performance.now()]
      let going = true
      setTimeout(() => (going = false), seconds * 1000)
      const sender = async () => {
        while (going) await send({ n: n++, pad: messages.pad })
      }
      await failingIfLost(Promise.all(Array.from({ length: inFlight }, sender)).then(() => arrivals.reach(n)))
      return { value: (n - from) / ((performance.now() - start) / 1000), count: n - from }
    }
  }
}

/** Microseconds from the call of send until the subscriber has the message, one at a time. */
export function latency(connect, count = 10_000) {
  return async (scope) => {
    const messages = messagesOf(100)
    const arrivals = new Arrivals(messages)
    const send = await connect(scope, arrivals.take)
    let n = messages.first
    const times = new Float64Array(count)
    const sendAll = async () => {
      for (let index = 0; index < count; index++) {
        const start = performance.now()
        const confirmed = send({ n: n++, pad: messages.pad })
        await arrivals.reach(n)
        times[index] = (performance.now() - start) * 1000
        await confirmed
      }
    }
    return async () => {
      await failingIfLost(sendAll())
      times.sort()
      return { value: times[count / 2], note: `p99 ${times[count * 0.99].toFixed(0)}` }
    }
  }
}

/** Deliveries a second. `connect(scope, takes)` opens a socket for each of `takes`. */
export function fanOut(connect, sockets = 1000, count = 256, inFlight = 16) {
  return async (scope) => {
    const messages = messagesOf(100)
    const all = Array.from({ length: sockets }, () => new Arrivals(messages))
    const takes = all.map(({ take }) => take)
    const send = await connect(scope, takes)
    let n = messages.first
    return async () => {
      const [end, start] = [n + count, performance.now()]
      const sender = async () => {
        while (n < end) await send({ n: n++, pad: messages.pad })
      }
      const senders = Array.from({ length: inFlight }, sender)
      await failingIfLost(Promise.all([...senders, ...all.map((arrivals) => arrivals.reach(end))]))
      return { value: (count * sockets) / ((performance.now() - start) / 1000) }
    }
  }
}
