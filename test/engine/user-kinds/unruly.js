// Counts its rounds, and misbehaves as `fault` says: in the method `where`, and for `calculate` on node `node`.

const faults = {
  throw() {
    throw new Error('The gauge is stuck.')
  },
  loop() {
    for (;;);
  },
  exit: () => process.exit(1),
}

function visit({ fault, where }, method) {
  if (where === method) faults[fault]?.()
}

export default {
  name: 'unruly',
  inputs: {
    fault: { type: 'json', optional: true },
    where: { type: 'json', default: 'calculate' },
    node: { type: 'number', default: 0 },
  },
  inspect(input) {
    visit(input, 'inspect')
    return { rows: 7 }
  },
  create(input, { float64 }) {
    visit(input, 'create')
    return { ...input, counts: input.fault === 'private array' ? new Float64Array(7) : float64(7) }
  },
  partition(state) {
    visit(state, 'partition')
    return state.fault === 'no ranges' ? [] : 7
  },
  calculate(state, { node, start, end }) {
    if (node === state.node) visit(state, 'calculate')
    for (let index = start; index < end; index++) state.counts[index]++
  },
  error(state, { iteration }) {
    visit(state, 'error')
    return state.fault === 'no delta' ? undefined : 1 / iteration
  },
  update(state) {
    visit(state, 'update')
    if (state.fault === 'assignment') state.total = 1
  },
  result(state) {
    visit(state, 'result')
    return state.fault === 'NaN' ? { mean: Number.NaN } : { counts: state.counts }
  },
}
