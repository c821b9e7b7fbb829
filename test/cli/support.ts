import { runCommand } from '../support/server.js'

/** Runs the command against one server. `start` leaves it running; the function itself waits for its end. */
export function commandAt(url) {
  const start = ([name, ...args], options = {}) =>
    runCommand([name, '--url', url, ...args], { ...options, env: { SLUICE_TOKEN: '', ...options.env } })

  async function sluice(args, { input = '', ...options } = {}) {
    const { child, exited } = start(args, options)
    const chunks = []
    child.stdout.on('data', (chunk) => chunks.push(chunk))
    child.stdin.on('error', () => {}).end(input)
    return { ...(await exited), bytes: Buffer.concat(chunks) }
  }
  return Object.assign(sluice, { start })
}

export const jsonLines = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))
