import { openAsBlob } from 'node:fs'
import { access, constants, stat } from 'node:fs/promises'
import { basename } from 'node:path'
import { fetchJson } from '../../src/client/http.js'
import { type Job, type JobRequest, submit } from '../../src/client/job.js'
import type { Session } from '../../src/client/session.js'
import { SluiceError } from '../../src/errors.js'
import type { JobStatus } from '../../src/jobs/status.js'
import type { Chunks } from './destination.js'
import { chunksOf } from './input.js'
import type { JobInput } from './job-inputs.js'
import type { ProgressBar } from './progress.js'
import type { Finished, Runner } from './runner.js'

/** A file on disk is streamed. A pipe has to be read first. */
async function blobOf(input: JobInput, signal: AbortSignal): Promise<Blob> {
  if ('text' in input) return new File([input.text], input.name)
  const { path } = input
  const isOnDisk = await access(path, constants.R_OK).then(
    async () => path !== '-' && (await stat(path)).isFile(),
    () => false,
  )
  const parts: unknown[] = []
  if (isOnDisk) parts.push(await openAsBlob(path))
  else for await (const chunk of chunksOf(path, signal)) parts.push(chunk)
  return new File(parts as BlobPart[], basename(path))
}

/** Shows a job's progress until it ends. */
export async function follow(job: Job, bar: ProgressBar, signal: AbortSignal): Promise<Finished> {
  let status!: JobStatus
  for await (status of job.progress({ signal })) {
    if (status.state === 'queued') bar.say(`Job ${job.id} is queued.`)
    else bar.update(status, status)
  }
  const { failure } = status
  if (failure) throw new SluiceError('job_failed', failure.message, { failure })
  if (status.state !== 'done') throw new SluiceError('cancelled', `Job ${job.id} was cancelled.`)
  return { status, print: async (format) => (await job.download(format, { signal })).body as Chunks }
}

export async function remoteRunner(session: Session, signal: AbortSignal): Promise<Runner> {
  const { kinds } = await fetchJson<Pick<Runner, 'kinds'>>(session.connection.settings, '/jobs/kinds')
  return {
    kinds,
    async run(options, inputs, bar): Promise<Finished> {
      const input: Record<string, Blob> = {}
      for (const given of inputs) input[given.name] = await blobOf(given, signal)
      const job = await submit(session, { ...options, input } as unknown as JobRequest, { signal })
      return follow(job, bar, signal).catch(async (error) => {
        if (signal.aborted) await job.cancel()
        throw error
      })
    },
  }
}
