import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { afterAll, onTestFinished } from 'vitest'
import { requires } from './requires.js'

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
  .find((path) => existsSync(path))

/**
 * Call it at the top of a test file, which then shares one browser. Without Chromium it gives `undefined`, and
 * otherwise a function that opens a page for one test. `errors` gathers the page's console errors and exceptions.
 */
export function requiresBrowser() {
  if (!requires('chromium', executablePath !== undefined)) return undefined
  const launched = []
  afterAll(async () => (await launched[0])?.close())

  return async function openPage(contextOptions = {}) {
    launched[0] ??= chromium.launch({ executablePath })
    const context = await (await launched[0]).newContext(contextOptions)
    onTestFinished(() => context.close())
    const page = await context.newPage()
    const errors = []
    page.on('pageerror', (error) => errors.push(error.message))
    page.on('console', (message) => message.type() === 'error' && errors.push(message.text()))
    return { page, errors }
  }
}
