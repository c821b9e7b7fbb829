import { io } from 'socket.io-client'
import { benchPath } from '../harness/processes.js'

/** A subscriber for each of `takes`, or for the one function given. */
export async function socketIo(scope, takes) {
  const { url } = await scope.server(process.execPath, (port) => [
    benchPath('peers/socket-io-server.js'),
    port,
  ])
  const connect = () => {
    const socket = io(url, { transports: ['websocket'], forceNew: true })
    scope.defer(() => socket.disconnect())
    return socket
  }
  for (const take of [takes].flat()) await connect().on('message', take).emitWithAck('subscribe')
  const producer = connect()
  return (message) => producer.emitWithAck('send', message)
}
