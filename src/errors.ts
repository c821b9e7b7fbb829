/** Every error code of the protocol, with the HTTP status that carries it. */
export const statusOfCode = {
  invalid: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  method_not_allowed: 405,
  timeout: 409,
  conflict: 409,
  stale: 409,
  cancelled: 409,
  closed: 410,
  poisoned: 410,
  too_large: 413,
  job_failed: 422,
  full: 429,
  limit: 429,
  internal: 500,
  unavailable: 503,
  no_reply: 504,
} as const

export type ErrorCode = keyof typeof statusOfCode

export interface ErrorDetails {
  /** With `poisoned`: how strong the poison was. */
  readonly strength?: number
  /** With a batch: how many of its messages were accepted before the error. */
  readonly sent?: number
  /** With `job_failed`: why. */
  readonly failure?: { readonly code: string; readonly message: string }
}

/** An outcome that the protocol names. Its message gives the cause and the mend, and never a payload. */
export class SluiceError extends Error {
  override readonly name: string = 'SluiceError'

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message)
  }
}

export function invalid(message: string): SluiceError {
  return new SluiceError('invalid', message)
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is SluiceError {
  return error instanceof SluiceError && codes.includes(error.code)
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** Shows a user's text inside a message: escaped, and cut so that it cannot flood one. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text)
}
