import type { Principal, Right } from '../access/principal.js'
import { quote, SluiceError } from '../errors.js'
import { maySeeJob } from '../jobs/id.js'
import { jobChannelPrefix, parseName } from '../name.js'
import type { Context } from './operation.js'

/** The canonical name of a channel, if the caller has this right on it. */
export function permitChannel(context: Context, right: Right, given: string): string {
  const name = parseName(given)
  if (!name.startsWith(jobChannelPrefix)) return permit(context, right, name)
  if (right !== 'read') {
    throw new SluiceError(
      'forbidden',
      `${quote(name)} is read-only: channels named ${jobChannelPrefix}* carry the progress of jobs. Choose another name.`,
    )
  }
  if (maySeeChannel(context.principal, name)) return name
  throw new SluiceError(
    'forbidden',
    `${quote(name)} is not a job of this token. Use the one that submitted it.`,
  )
}

export function permitJobs({ principal }: Context): void {
  if (principal.may('jobs', '*')) return
  throw new SluiceError('forbidden', 'This token lacks the jobs right. Use one that has it.')
}

export function permitJob({ principal }: Context, job: string): string {
  if (maySeeJob(principal, job)) return job
  throw new SluiceError(
    'forbidden',
    `${quote(job)} is not a job of this token. Use the one that submitted it, or one with the manage right on jobs.*.`,
  )
}

export function permit({ principal }: Context, right: Right, name: string): string {
  if (principal.may(right, name)) return name
  throw new SluiceError(
    'forbidden',
    `This token lacks the ${right} right on ${quote(name)}. Use one that has it.`,
  )
}

/** Any right on a name lets a caller see its state. */
export function maySee(principal: Principal, name: string): boolean {
  return principal.may('read', name) || principal.may('write', name) || principal.may('manage', name)
}

/** A job's channel goes with the job, whatever patterns match its name. */
export function maySeeChannel(principal: Principal, name: string): boolean {
  return name.startsWith(jobChannelPrefix)
    ? maySeeJob(principal, name.slice(jobChannelPrefix.length))
    : maySee(principal, name)
}
