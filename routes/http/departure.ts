import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'

const watchers = new WeakMap<Socket, Set<() => void>>()

/**
 * Calls `leave` when the client goes, and returns a way to stop watching. It watches the socket: a request's own
 * `close` fires as soon as its body is read, and a response's comes a turn late, or never if it is pipelined.
 */
export function onDeparture(socket: Socket, leave: () => void): () => void {
  const watching = watchers.get(socket) ?? watch(socket)
  watching.add(leave)
  if (hasDeparted(socket)) leave()
  return () => watching.delete(leave)
}

export function hasDeparted(socket: Socket): boolean {
  return socket.destroyed || socket.readableEnded
}

/** The response that is being written to a socket. Node has no public way to ask. */
export function responseOn(socket: Socket): ServerResponse | null | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage
}

function watch(socket: Socket): Set<() => void> {
  const watching = new Set<() => void>()
  const depart = (): void => {
    for (const leave of watching) leave()
    watching.clear()
  }
  socket.once('end', depart).once('error', depart).once('close', depart)
  watchers.set(socket, watching)
  return watching
}
