import { fanOut, latency, throughput } from '../harness/traffic.js'
import { jetStream } from '../peers/jetstream.js'
import { redisDurableStream, redisList } from '../peers/redis.js'
import { acknowledged, onRedis, sluice, unbounded } from '../peers/sluice.js'
import { socketIo } from '../peers/socket-io.js'

const unit = 'messages/s'
const durable = { options: { ...unbounded, durable: true }, subscription: acknowledged }
const syncedStream = { name: 'Redis Streams, always synced', open: throughput(redisDurableStream) }

export const comparisons = {
  sends: {
    title: 'Confirmed sends to one subscriber',
    unit,
    ours: throughput(sluice()),
    peers: [
      { name: 'Redis lists', open: throughput(redisList), atLeast: 1.2 },
      { name: 'Socket.IO', open: throughput(socketIo), atLeast: 4 },
    ],
  },
  'sends-10kb': {
    title: 'Confirmed sends of 10 kB',
    unit,
    ours: throughput(sluice(), 10_000),
    peers: [
      { name: 'Redis lists', open: throughput(redisList, 10_000), atLeast: 1.2 },
      { name: 'Socket.IO', open: throughput(socketIo, 10_000), atLeast: 4 },
    ],
  },
  acks: {
    title: 'With consumer acks',
    unit,
    ours: throughput(sluice({ subscription: acknowledged })),
    peers: [{ name: 'JetStream in memory', open: throughput(jetStream), atLeast: 4 }],
  },
  durable: {
    title: 'With acks, durable',
    unit,
    ours: throughput(sluice(durable)),
    peers: [{ ...syncedStream, atLeast: 1 }],
  },
  // The client gives each durable send an idempotency key unless told not to. The peer's sends have none.
  'durable-no-keys': {
    title: 'With acks, durable, no keys',
    unit,
    ours: throughput(sluice({ ...durable, sending: { key: false } })),
    peers: [syncedStream],
  },
  latency: {
    title: 'Send to receive, one in flight, median',
    unit: 'µs',
    ours: latency(sluice()),
    peers: [{ name: 'Redis lists', open: latency(redisList), atMost: 1.5 }],
  },
  broadcast: {
    title: 'Broadcast to 1,000 sockets',
    unit: 'deliveries/s',
    ours: fanOut(sluice({ options: { type: 'broadcast', size: 1024 } })),
    peers: [{ name: 'Socket.IO', open: fanOut(socketIo), atLeast: 2 }],
  },
  redis: {
    title: 'Confirmed sends on --redis',
    unit,
    ours: throughput(sluice({ start: onRedis })),
    peers: [{ name: 'Redis lists', open: throughput(redisList), atLeast: 0.3 }],
  },
}
