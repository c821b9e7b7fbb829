// The page has no logic: this loop reads its clicks and writes its label.
//
//   SLUICE_ALLOWED_ORIGINS='["http://127.0.0.1:8081"]' sluice serve --memory
//   node examples/click-counter/counter.js
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { connect } from 'sluice-server/client'

const client = await connect(process.env.SLUICE_URL)
const clicks = await client.create('counter.clicks', { size: 16, buffer: 'sliding' })
// Every open page gets what is broadcast, and a new one starts with the last message.
const label = await client.create('counter.label', { type: 'broadcast', size: 1 })
const reset = await client.create('counter.reset', { type: 'broadcast', size: 1 })

// Any web server would do for the page.
const page = readFileSync(new URL('index.html', import.meta.url), 'utf8').replace(
  'http://127.0.0.1:8080',
  client.url,
)
const site = createServer((_, response) => response.setHeader('content-type', 'text/html').end(page))
site.listen(process.env.PORT ?? 8081, '127.0.0.1', () =>
  console.log(`Open http://127.0.0.1:${site.address().port}`),
)

for (let count = 0; ; ) {
  await label.send(`Clicked ${count} ${count === 1 ? 'time' : 'times'}`)
  await reset.send(count > 0)
  count = (await clicks.receive()) === 'Reset' ? 0 : count + 1
}
