// Offers a channel under the name "printer". Start `sluice serve`, then this and writer.js in either order.
import { connect } from 'sluice-server/client'

const client = await connect(process.argv[2])
const { reader } = await client.listen('printer', { scope: 'office' })

for await (const { page } of reader) console.log(`Printing page ${page}`)
await client.close()
