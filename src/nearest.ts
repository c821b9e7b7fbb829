import { closest } from 'fastest-levenshtein'
import { quote } from './errors.js'

/** Words for a name that is not among the valid ones, such as `Unknown option "szie". Did you mean "size"?` */
export function unknownName(what: string, given: string, valid: readonly string[]): string {
  const unknown = `Unknown ${what} ${quote(given)}.`
  if (valid.length === 0) return `${unknown} None is accepted here.`
  // Cut, because the distance costs the product of the lengths.
  return `${unknown} Did you mean ${quote(closest(given.slice(0, 64), valid))}?`
}
