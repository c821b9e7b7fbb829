import { createServer } from 'node:http'
import { Server } from 'socket.io'

const http = createServer()
const io = new Server(http, { transports: ['websocket'] })
io.on('connection', (socket) => {
  socket.on('subscribe', (confirm) => {
    socket.join('work')
    confirm()
  })
  socket.on('send', (message, confirm) => {
    io.to('work').emit('message', message)
    confirm()
  })
})
http.listen(Number(process.argv[2]), '127.0.0.1')
