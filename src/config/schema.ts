import {
  type StaticDecode,
  type StaticEncode,
  type TNumber,
  type TSchema,
  type TString,
  type TTransform,
  type TUnion,
  Type,
} from '@sinclair/typebox'
import { type ChannelOptions, resolveOptions } from '../channels/options.js'
import { parseDuration, parsePositiveDuration } from '../duration.js'
import { invalid, quote } from '../errors.js'
import { ChannelOptionsSchema, Count, DurationField, Fields, OneOf } from '../schemas.js'

type Quantity = TTransform<TUnion<[TNumber, TString]>, number>

function Decoded<Schema extends TSchema, Value>(
  schema: Schema,
  decode: (given: StaticDecode<Schema>) => Value,
): TTransform<Schema, Value> {
  return Type.Transform(schema)
    .Decode(decode)
    .Encode((value) => value as StaticDecode<Schema>) as TTransform<Schema, Value>
}

/** In milliseconds once decoded. */
function Time(description: string, parse = parsePositiveDuration): Quantity {
  return Decoded(DurationField(description), (given) => parse(given, 'It'))
}

const bytesIn: Record<string, number> = {
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
}

/** In bytes once decoded. */
function Size(description: string, least = 1, most = Number.MAX_SAFE_INTEGER): Quantity {
  const schema = Type.Union([Type.Number(), Type.String()], {
    title: 'a size such as 4096 or "16MiB"',
    description,
  })
  return Decoded(schema, (given) => {
    const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/i.exec(String(given)) ?? []
    const bytes = Math.floor(Number(amount) * (bytesIn[unit?.toLowerCase() || 'b'] ?? Number.NaN))
    if (Number.isNaN(bytes)) throw invalid(`It is ${quote(String(given))}, not ${schema.title}.`)
    if (bytes < least) throw invalid(`It must be at least ${least} bytes.`)
    if (bytes > most) throw invalid(`It must be at most ${most} bytes.`)
    return bytes
  })
}

const ChannelsByName = Type.Record(
  Type.String(),
  Decoded(ChannelOptionsSchema, (given): ChannelOptions => resolveOptions(given)),
)

// A body or frame may become one string, and V8's longest has 512 million characters.
const largestBody = 256 * 2 ** 20

const Limits = Fields({
  messageBytes: Size('The size of one message.', 1, largestBody),
  batchBytes: Size('The size of an NDJSON batch or of a body with options.', 1, largestBody),
  batchMessages: Count(1, 'The messages in one batch.'),
  frameBytes: Size('The size of one WebSocket frame.', 1, largestBody),
  jsonDepth: Count(1, 'How deeply a JSON message nests.'),
  selectCases: Count(1, 'The cases in one select.'),
  channels: Count(1, 'The number of channels.'),
  waiters: Count(1, 'The operations that wait, in all.'),
  waitersPerConnection: Count(1, 'The operations that wait on one socket.'),
  subscriptions: Count(1, 'The subscriptions and event streams, in all.'),
  locks: Count(1, 'The locks that are held.'),
  bufferedBytes: Size('The messages and idempotency keys held in memory, in all.'),
  // Below a stream's high-water mark there would be no `drain` to end the congestion.
  connectionBytes: Size('What one connection may have unread, or in sends that wait.', 2 ** 17),
})

export const ConfigSchema = Fields({
  host: Type.String({ minLength: 1, description: 'The address to listen on.' }),
  port: Count(0, 'The port to listen on; 0 picks a free one.', 65_535),
  memory: Type.Boolean({ description: 'Keep everything in memory, and touch no disk.' }),
  workers: Type.Optional(Count(1, 'The threads that run jobs. By default, one for each core.', 1024)),
  logLevel: OneOf(
    ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'],
    'The least level that is logged.',
  ),
  timeout: Time('How long an operation waits if it names no timeout.', parseDuration),
  heartbeat: Time('The time between pings on sockets, and between comments on event streams.'),
  channels: ChannelsByName,
  autoCreate: ChannelsByName,
  idempotency: Fields({
    lifetime: Time('How long a key is remembered.'),
    keys: Count(1, 'How many keys a channel remembers.'),
  }),
  limits: Limits,
})

export type Config = StaticDecode<typeof ConfigSchema>

type Section<Value> = Value extends readonly unknown[] ? Value : Value extends object ? Partial<Value> : Value

/** Settings as a user writes them: any of them, with durations and sizes as text or numbers. */
export type Settings = {
  [Key in keyof StaticEncode<typeof ConfigSchema>]?: Section<StaticEncode<typeof ConfigSchema>[Key]>
}
