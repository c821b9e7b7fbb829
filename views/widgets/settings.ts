/* What a message on a `configure` channel may change. Nothing here can add markup, run code or load a file. */
import { invalid, quote } from '../../src/errors.js'

export interface Settings {
  readonly label?: string | number
  readonly enabled?: boolean
  readonly visible?: boolean
  readonly title?: string
  readonly color?: string
  readonly background?: string
}

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean]

const isText = (value: unknown): value is string => typeof value === 'string'
const flag: Rule = ['true or false', (value) => typeof value === 'boolean']
const colour: Rule = [
  'a CSS colour',
  (value) => isText(value) && (value === '' || CSS.supports('color', value)),
]

const rules = new Map<string, Rule>([
  ['label', ['text or a number', (value) => isText(value) || typeof value === 'number']],
  ['enabled', flag],
  ['visible', flag],
  ['title', ['text', isText]],
  ['color', colour],
  ['background', colour],
])

/** Throws if any part of the message is wrong, so that none of it takes effect. */
export function settingsOf(message: unknown): Settings {
  if (isText(message) || typeof message === 'number') return { label: message }
  if (typeof message === 'boolean') return { enabled: message }
  if (message === null || Object.getPrototypeOf(message) !== Object.prototype) {
    throw invalid('A widget takes text, a number, true, false or an object of properties.')
  }
  for (const [name, value] of Object.entries(message as object)) {
    const rule = rules.get(name)
    if (!rule)
      throw invalid(`A widget has no property ${quote(name)}. It has ${[...rules.keys()].join(', ')}.`)
    const [expected, accepts] = rule
    if (!accepts(value)) throw invalid(`A widget's ${name} must be ${expected}.`)
  }
  return message as Settings
}
