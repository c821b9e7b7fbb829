// Waits for a "printer" in its own scope or one above, and writes to it. See reader.js.
import { connect } from 'sluice-server/client'

const client = await connect(process.argv[2])
const printer = await client.dial('printer', { scope: 'office/desk-7' })

for (const page of [1, 2, 3]) await printer.send({ page })
await printer.close()
console.log('Sent 3 pages.')
