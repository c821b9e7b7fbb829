import type { Principal, Right } from '../access/principal.js'
import { quote, SluiceError } from '../errors.js'
import { jobChannelPrefix, parseName } from '../name.js'
import type { Context } from './operation.js'

/** The canonical name of a channel, if the caller has this right on it. */
export function permitChannel(context: Context, right: Right, given: string): string {
  const name = parseName(given)
  if (right !== 'read' && name.startsWith(jobChannelPrefix)) {
    throw new SluiceError(
      'forbidden',
      `${quote(name)} is read-only: channels named ${jobChannelPrefix}* carry the progress of jobs. Choose another name.`,
    )
  }
  return permit(context, right, name)
}

export function permit({ principal }: Context, right: Right, name: string): string {
  if (principal.may(right, name)) return name
  throw new SluiceError(
    'forbidden',
    `This token lacks the ${right} right on ${quote(name)}. Use one that has it.`,
  )
}

/** Any right on a channel lets a caller see its state. */
export function maySee(principal: Principal, name: string): boolean {
  return principal.may('read', name) || principal.may('write', name) || principal.may('manage', name)
}
