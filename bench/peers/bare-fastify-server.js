import Fastify from 'fastify'

let sent = 0
const app = Fastify()
app.post('/send', (_request, reply) => void reply.send({ sent: 1, seq: ++sent, dropped: 0 }))
app.get('/state', () => ({ sent }))
await app.listen({ host: '127.0.0.1', port: Number(process.argv[2]) })
