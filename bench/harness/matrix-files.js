// Matrices as files, and their upload the way a user does it.
import { execFile } from 'node:child_process'
import { createWriteStream } from 'node:fs'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { promisify } from 'node:util'
import { writeMatrix } from '../../dist/src/matrix/write.js'

export async function saved(scope, matrix, format) {
  const path = join(scope.folder(), `matrix.${format}`)
  await pipeline(writeMatrix(matrix, format), createWriteStream(path))
  return path
}

export function bytesOf(matrix) {
  return Object.values(matrix).reduce((sum, part) => sum + (part.byteLength ?? 0), 0)
}

/** Posts form fields to /jobs with curl, and gives the status. */
export async function upload(url, fields) {
  const form = Object.entries(fields).flatMap(([name, value]) => ['-F', `${name}=${value}`])
  const { stdout } = await promisify(execFile)('curl', ['-sS', '--fail-with-body', ...form, `${url}/jobs`])
  return JSON.parse(stdout)
}

/** The final status of a job that must succeed. */
export async function finished(url, { id }) {
  const events = await (await fetch(`${url}/jobs/${id}/events`)).text()
  const status = await (await fetch(`${url}/jobs/${id}`)).json()
  if (status.state !== 'done') throw new Error(`The job did not succeed: ${events.slice(-500)}`)
  return status
}

export async function checkResidual(url, { id }, most) {
  const { residual } = await (await fetch(`${url}/jobs/${id}/result`)).json()
  if (!(residual <= most)) throw new Error(`The residual is ${residual}.`)
}
