import { Redis } from 'ioredis'
import { host, need } from '../harness/processes.js'

const readCount = 1000

export async function startRedis(scope, ...settings) {
  need('redis-server', ['--version'])
  const fixed = ['--bind', host, '--dir', scope.folder(), '--save', '']
  return scope.server('redis-server', (port) => ['--port', port, ...fixed, ...settings])
}

/** A pipelining producer, and a consumer that repeats `read` until the scope ends. */
async function connectPair(scope, port, prepare, read) {
  const [producer, consumer] = [true, false].map(
    (enableAutoPipelining) => new Redis({ host, port, enableAutoPipelining }),
  )
  await prepare(consumer)
  let open = true
  const consume = async () => {
    while (open) await read(consumer)
  }
  const consuming = consume().catch((error) => open && Promise.reject(error))
  scope.defer(() => {
    open = false
    for (const connection of [producer, consumer]) connection.disconnect()
    return consuming
  })
  return producer
}

export async function redisList(scope, take) {
  const { port } = await startRedis(scope)
  const read = async (consumer) => {
    const [, texts] = await consumer.blmpop(0, 1, 'work', 'LEFT', 'COUNT', readCount)
    for (const text of texts) take(JSON.parse(text))
  }
  const producer = await connectPair(scope, port, (consumer) => consumer.ping(), read)
  return (message) => producer.rpush('work', JSON.stringify(message))
}

export async function redisDurableStream(scope, take) {
  const { port } = await startRedis(scope, '--appendonly', 'yes', '--appendfsync', 'always')
  const prepare = (consumer) => consumer.xgroup('CREATE', 'work', 'workers', '$', 'MKSTREAM')
  const read = async (consumer) => {
    const options = ['GROUP', 'workers', 'one', 'COUNT', readCount, 'BLOCK', 0, 'STREAMS', 'work', '>']
    const [[, entries]] = await consumer.xreadgroup(...options)
    for (const [, [, text]] of entries) take(JSON.parse(text))
    // Not awaited, so that it shares a round trip with the next read.
    consumer.xack('work', 'workers', ...entries.map(([id]) => id)).catch(() => {})
  }
  const producer = await connectPair(scope, port, prepare, read)
  return (message) => producer.xadd('work', '*', 'm', JSON.stringify(message))
}
