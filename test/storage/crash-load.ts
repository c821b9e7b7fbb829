/* The clients of the crash test. They outlive each server, and write down every promise that is made to them. */
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { httpClient } from './support.js'

const inFlight = 32

export class Witness {
  violations = []
  /** By a message's id, `producer/number`. */
  seqOf = new Map()
  confirmed = new Set()
  ackSent = new Set()
  ackConfirmed = new Set()
  firstDeliveries = new Set()
  redeliveries = 0

  check(holds, violation) {
    if (!holds) this.violations.push(violation)
  }

  sawSeq(id, seq) {
    this.check(
      (this.seqOf.get(id) ?? seq) === seq,
      `${id} is stored twice: as ${this.seqOf.get(id)} and ${seq}`,
    )
    this.seqOf.set(id, seq)
  }

  /** `reader.last` is the highest `seq` that it has had as a first delivery. */
  delivered(reader, { message: [id, filler], seq, attempt }) {
    this.sawSeq(id, seq)
    this.check(filler === fillerOf(id), `${id} has changed`)
    this.check(!this.ackConfirmed.has(id), `${id} returned after its ack was confirmed`)
    if (attempt > 1) {
      this.redeliveries++
      return
    }
    this.check(!this.firstDeliveries.has(id), `${id} had two first deliveries`)
    this.check(seq > reader.last, `${seq} was first delivered after ${reader.last}`)
    this.firstDeliveries.add(id)
    reader.last = seq
  }
}

/** Mostly small, and now and then too large to share a record. */
function fillerOf(id) {
  const number = Number(id.split('/')[1])
  return id.repeat(number % 97 === 0 ? 6000 : number % 20)
}

async function connect(url) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/ws`)
  const closed = new Promise((resolve) => socket.on('close', resolve).on('error', () => {}))
  await once(socket, 'open')
  return { socket, closed, write: (frame) => socket.send(JSON.stringify(frame)) }
}

/** Keeps many keyed sends in flight, and begins by repeating those that had no answer. */
export function socketProducer(name, witness) {
  const unanswered = new Set()
  const producer = { name, made: 0, unanswered }
  producer.run = async (url, wantsMore) => {
    const { socket, closed, write } = await connect(url)
    const send = (id) => write({ id, op: 'send', channel: 'work', message: [id, fillerOf(id)], key: id })
    const topUp = () => {
      while (unanswered.size < inFlight && wantsMore) {
        const id = `${name}/${producer.made++}`
        unanswered.add(id)
        send(id)
      }
    }
    socket.on('message', (data) => {
      const { id, ok, seq, error } = JSON.parse(data)
      witness.check(ok, `${id} was refused: ${error?.message}`)
      witness.sawSeq(id, seq)
      witness.confirmed.add(id)
      unanswered.delete(id)
      topUp()
    })
    for (const id of unanswered) send(id)
    topUp()
    await closed
  }
  return producer
}

/** Sends keyed batches, which a full channel takes in parts. */
export function batchProducer(name, witness, random) {
  const unanswered = new Set()
  const producer = { name, made: 0, unanswered }
  producer.run = async (url, wantsMore) => {
    while (wantsMore || unanswered.size > 0) {
      const size = unanswered.size || 1 + Math.floor(random() * 40)
      while (unanswered.size < size) unanswered.add(`${name}/${producer.made++}`)
      const ids = [...unanswered]
      const lines = ids.map((id) => JSON.stringify([id, fillerOf(id)])).join('\n')
      const headers = { 'content-type': 'application/x-ndjson', 'idempotency-key': ids[0] }
      const { body } = await httpClient(url).post('/channels/work/send', lines, headers)
      witness.check(body.sent === size, `a batch of ${size} was answered ${JSON.stringify(body)}`)
      witness.sawSeq(ids.at(-1), body.seq)
      for (const id of ids) witness.confirmed.add(id)
      unanswered.clear()
    }
  }
  return producer
}

/** Subscribes, acks most messages and nacks some. */
export function socketConsumer(witness, random) {
  const reader = { last: 0 }
  reader.run = async (url) => {
    const { socket, closed, write } = await connect(url)
    socket.on('message', (data) => {
      const frame = JSON.parse(data)
      if (frame.event === 'message') {
        witness.delivered(reader, frame)
        const [id] = frame.message
        const op = random() < 0.15 ? 'nack' : 'ack'
        if (op === 'ack') witness.ackSent.add(id)
        write({ id: `${op} ${id} ${frame.attempt}`, op, receipts: [frame.receipt] })
        return
      }
      witness.check(frame.ok && !frame.stale?.length, `${frame.id} was answered ${data}`)
      const [op, id] = frame.id.split(' ')
      if (op === 'ack') witness.ackConfirmed.add(id)
    })
    write({ id: 'subscribe', op: 'subscribe', channel: 'work', ack: '1h', prefetch: inFlight })
    await closed
  }
  return reader
}

/** Takes a few at a time and dawdles, so that most crashes find leases open. */
export function httpConsumer(witness, random) {
  const reader = { last: 0 }
  reader.run = async (url) => {
    const http = httpClient(url)
    for (;;) {
      const envelopes = (await http.post('/channels/work/receive?ack=1h&max=5')).body?.messages ?? []
      for (const envelope of envelopes) witness.delivered(reader, envelope)
      await sleep(random() * 10)
      for (const { message, receipt } of envelopes) {
        witness.ackSent.add(message[0])
        const { status } = await http.post(`/receipts/${receipt}/ack`)
        witness.check(status === 200, `the ack of ${message[0]} was answered ${status}`)
        witness.ackConfirmed.add(message[0])
      }
    }
  }
  return reader
}
