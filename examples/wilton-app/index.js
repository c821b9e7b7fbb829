// sluice serve --memory --app examples/wilton-app
// curl 'http://127.0.0.1:8080/views/primes?below=1000000'
import { Worker } from 'node:worker_threads'
import { Channel, Server } from 'sluice-server/wilton'

export async function main() {
  await new Channel('questions', 64).name()
  new Worker(new URL('worker.js', import.meta.url))
  new Server({ views: ['views/primes'], rootRedirectLocation: '/views/primes?below=100' })
}
