/* The errors that every broker gives in the same words. */
import { quote, SluiceError } from '../errors.js'

export function unknownChannel(name: string): SluiceError {
  return new SluiceError(
    'not_found',
    `There is no channel ${quote(name)}. Create it first, with PUT /channels/{name}.`,
  )
}

export function stopping(): SluiceError {
  return new SluiceError(
    'unavailable',
    'The server is stopping. Try again when it is back, with the same key if any.',
  )
}

export function staleReply(): SluiceError {
  return new SluiceError(
    'stale',
    'Nobody waits for this reply: the request was answered, timed out or was given up.',
  )
}
