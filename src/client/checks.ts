import { invalid, quote } from '../errors.js'

export const waitOptionNames = ['timeout', 'signal'] as const

/** A misspelt option would otherwise do nothing, and say nothing. */
export function checkOptions(options: object, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw invalid(`Options are an object with any of: ${known.join(', ')}.`)
  }
  for (const name in options) {
    if (!known.includes(name))
      throw invalid(`Unknown option ${quote(name)}. Use any of: ${known.join(', ')}.`)
  }
}
