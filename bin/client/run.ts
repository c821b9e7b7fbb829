import { invalid } from '../../src/errors.js'
import { countOf, type Reading } from '../../src/matrix/reading.js'
import { Destination, type ResultFlags } from './destination.js'
import type { Action, Invocation } from './invocation.js'
import { assignInputs } from './job-inputs.js'
import { ProgressBar } from './progress.js'
import type { Finished, Runner } from './runner.js'

const optionNames = ['iterations', 'errorMargin', 'maxIterations', 'nodes'] as const

interface Flags extends ResultFlags, Partial<Record<(typeof optionNames)[number], string>> {
  readonly kinds?: string[]
}

async function openRunner({ flags, signal, connect }: Invocation<Flags>): Promise<Runner> {
  if (!flags.url) return (await import('./local-runner.js')).localRunner(flags.kinds, signal)
  if (flags.kinds)
    throw invalid('A server loads its kinds from its own settings. Leave out --kinds or --url.')
  return (await import('./remote-runner.js')).remoteRunner(await connect(), signal)
}

/** What was left out of a table is told, since the reader had to judge that it was not data. */
function describe(name: string, { rows, columns, skippedRows, skippedColumns }: Reading): string {
  const skipped = [
    skippedRows && countOf(skippedRows, 'row'),
    skippedColumns && countOf(skippedColumns, 'column'),
  ]
  const note = skipped.filter(Boolean).join(' and ')
  return `${name} ${rows} × ${columns}${note && ` (${note} skipped)`}`
}

function summary({ kind, inputs, converged, iteration, computeMs, nodes }: Finished['status']): string {
  const read = Object.entries(inputs).map(([name, reading]) => `, ${describe(name, reading)}`)
  const ending = `${converged ? 'converged' : 'done'} after ${countOf(iteration, 'iteration')}`
  return `${kind}${read.join('')}: ${ending}, ${Math.round(computeMs)} ms on ${countOf(nodes, 'node')}.\n`
}

export const run: Action<[string, string[]], Flags> = async (invocation, kind, args) => {
  const { flags } = invocation
  const destination = new Destination(flags)
  const runner = await openRunner(invocation)
  const inputs = assignInputs(runner.kinds, kind, args)
  const options: Record<string, string> = { kind }
  for (const name of optionNames) if (flags[name] !== undefined) options[name] = flags[name]
  const bar = new ProgressBar()
  bar.say('Reading the input.')
  const { status, print } = await runner.run(options, inputs, bar).finally(() => bar.clear())
  await destination.take(status, print)
  if (!flags.json) process.stderr.write(summary(status))
}
