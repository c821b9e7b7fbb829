// MACHINE  = (coin → (tea → MACHINE □ coffee → MACHINE)) □ (off → SKIP)
// CUSTOMER = coin → (tea → SKIP ⊓ coffee → SKIP)
// Three customers queue up in no particular order; then the machine is switched off. Try: node vending-machine.js 7
import { interfaceParallel } from 'sluice-server'

async function machine(self) {
  const sold = { tea: 0, coffee: 0 }
  const serve = () => self.externalChoice({ tea: () => sold.tea++, coffee: () => sold.coffee++ })
  let on = true
  while (on) await self.externalChoice({ coin: serve, off: () => (on = false) })
  return sold
}

async function customer(self) {
  await self.engage('coin')
  await self.internalChoice([() => self.engage('tea'), () => self.engage('coffee')])
}

async function day(self) {
  await self.parallel([customer, customer, customer])
  await self.engage('off')
}

const trace = []
const [sold] = await interfaceParallel(['coin', 'tea', 'coffee', 'off'], [machine, day], {
  seed: process.argv[2],
  onEvent: (event) => trace.push(event),
})
console.log(trace.join(' → '))
console.log(`Sold ${sold.tea} tea and ${sold.coffee} coffee`)
