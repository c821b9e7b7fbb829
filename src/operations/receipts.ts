/* A receipt is its own permission: only the receiver that was handed it can know it. */
import { type Static, Type } from '@sinclair/typebox'
import { parseDuration } from '../duration.js'
import { invalid } from '../errors.js'
import { DurationField, Fields } from '../schemas.js'
import { readAck } from './fields.js'
import { defineOperation } from './operation.js'

const Receipts = Fields({
  receipt: Type.Optional(Type.String({ description: 'The receipt of one delivery.' })),
  receipts: Type.Optional(
    Type.Array(Type.String(), { description: 'Any number of receipts, each treated apart.' }),
  ),
})

export const ack = defineOperation({
  name: 'ack',
  summary: 'Finish with a leased message',
  input: Receipts,
  run: (input, { services }) => services.broker.ack(receiptsOf(input)),
  fields: staleFields,
})

export const nack = defineOperation({
  name: 'nack',
  summary: 'Give a leased message back',
  input: Fields({
    ...Receipts.properties,
    delay: Type.Optional(DurationField('How long until it is delivered again.')),
    unread: Type.Optional(
      Type.Boolean({
        description:
          'True if the message was only prefetched, so that this delivery does not count toward maxAttempts.',
      }),
    ),
  }),
  run: (input, { services }) =>
    services.broker.nack(receiptsOf(input), parseDuration(input.delay ?? 0, 'delay'), input.unread),
  fields: staleFields,
})

export const extend = defineOperation({
  name: 'extend',
  summary: 'Keep a lease for longer',
  input: Fields({
    ...Receipts.properties,
    ack: Type.Optional(DurationField('How long from now the lease lasts. By default, as long as at first.')),
  }),
  run: (input, { services }) => services.broker.extend(receiptsOf(input), readAck(input.ack)),
  fields: staleFields,
})

function receiptsOf({ receipt, receipts }: Static<typeof Receipts>): string[] {
  if (receipt !== undefined) return [receipt, ...(receipts ?? [])]
  if (!receipts) throw invalid('The option "receipts" is missing. Give a list of receipts.')
  return receipts
}

function staleFields(stale: string[]): string {
  return `"stale":${JSON.stringify(stale)}`
}
