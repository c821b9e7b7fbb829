/* What an applet and its widgets know of each other. */
import type { Client } from '../../src/client/index.js'
import { SluiceError } from '../../src/errors.js'

/** One stretch of an applet's running, from a start or resume to the next suspend or stop. */
export interface Run {
  readonly client: Client
  readonly signal: AbortSignal
  /** Never waits. */
  emit(channel: string, event: unknown): void
}

/** The widgets that are in a page, each with the means to run it. */
export const runners = new WeakMap<Element, (run: Run) => void>()

/** The applets that are running now. */
export const runs = new WeakMap<Element, Run>()

const retryMs = 1000

/** Tells the page's own script, and the console unless that script has dealt with it. */
export function report(source: Element, error: unknown): void {
  const event = new CustomEvent('active-error', { detail: error, bubbles: true, cancelable: true })
  if (source.dispatchEvent(event)) console.warn(`<${source.localName}>: ${(error as Error).message}`)
}

/** Does the task, again and again while its channel does not exist: the page may be there before its program. */
export async function onceCreated<Result>(
  source: Element,
  signal: AbortSignal,
  task: () => Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await task()
    } catch (error) {
      if (!(error instanceof SluiceError && error.code === 'not_found')) throw error
      if (attempt === 1) report(source, error)
    }
    await new Promise((resolve) => setTimeout(resolve, retryMs))
    signal.throwIfAborted()
  }
}
