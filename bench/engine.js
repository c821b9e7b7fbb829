// The engine's kinds on 2 nodes, in turns with 1 node and with NumPy, SciPy or ml-matrix on the same work.
// Every result is checked, and compared with the peer's. Run `npm run build` first.
//   node bench/engine.js                 every case
//   node bench/engine.js jacobi nbody    some of: jacobi sparse cg nbody multiply stencil
//   --repeats 5                          how many turns each takes

import { parseArgs } from 'node:util'
import { MultiCoreEngine } from '../dist/src/engine/multi-core-engine.js'
import { cases } from './engine-cases.js'
import { peers } from './engine-peers.js'

const cores = 2
const { values: flags, positionals: wanted } = parseArgs({
  options: { repeats: { type: 'string', default: '5' } },
  allowPositionals: true,
})
const engine = new MultiCoreEngine({ workers: cores })

/** The median, and the spread. */
function summary(figures, unit) {
  const sorted = figures.toSorted((one, other) => one - other).map((figure) => Number(figure.toPrecision(3)))
  return `${sorted[sorted.length >> 1]}${unit} (${sorted[0]} to ${sorted.at(-1)})`
}

async function inSluice(request, nodes, check) {
  const { result, computeMs, iteration } = await engine.run({ ...request, nodes })
  if (!check(result)) throw new Error(`${request.kind} gave a wrong result on ${nodes} nodes.`)
  return { ms: computeMs / iteration, values: Object.values(result)[0].flat() }
}

function agree(ours, theirs) {
  const tolerance = 1e-8 * ours.reduce((largest, value) => Math.max(largest, Math.abs(value)), 0)
  return (
    ours.length === theirs.length &&
    ours.every((value, index) => Math.abs(value - theirs[index]) <= tolerance)
  )
}

async function measure({ title, kind, iterations, input, check, peers: targets, onTwoNodes }) {
  const request = { kind, iterations, input: input() }
  const rivals = [
    { name: '1 node', target: onTwoNodes, run: () => inSluice(request, 1, check) },
    ...Object.entries(targets).map(([name, target]) => ({ name, target, run: peers[name] })),
  ].map((rival) => ({ ...rival, times: [] }))
  const times = []
  // Unmeasured, as the peers' first rounds are.
  await inSluice(request, cores, check)
  for (let repeat = 0; repeat < Number(flags.repeats); repeat++) {
    const ours = await inSluice(request, cores, check)
    times.push(ours.ms)
    for (const rival of rivals.filter(({ run }) => run)) {
      const { ms, values, note } = await rival.run(request, cores)
      if (!agree(ours.values, values)) throw new Error(`${title}: ${rival.name} has another result.`)
      rival.times.push(ms)
      rival.note = note
    }
  }
  console.log(`${title}, ${cores} nodes: ${summary(times, ' ms a round')}`)
  for (const rival of rivals) console.log(`  beside ${rival.name}: ${verdict(rival, times)}`)
}

function verdict({ run, times, target, note }, ourTimes) {
  if (!run) return 'not installed'
  const ratios = times.map((ms, repeat) => ms / ourTimes[repeat])
  const parts = [
    summary(ratios, '× as fast'),
    target && `target ${target}×`,
    `it takes ${summary(times, ' ms')}`,
    note,
  ]
  return parts.filter(Boolean).join('; ')
}

for (const work of cases) if (wanted.length === 0 || wanted.includes(work.name)) await measure(work)
await engine.close()
