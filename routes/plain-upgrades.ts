import { IncomingMessage } from 'node:http'

/**
 * A request whose offer to upgrade counts only if it is to WebSocket. Java's HTTP client and `curl --http2` offer
 * h2c on ordinary requests, and Node would hand those to the socket plugin, body unread.
 */
export class WebSocketOnlyRequest extends IncomingMessage {
  declare private offersUpgrade: boolean

  get upgrade(): boolean {
    return (
      this.offersUpgrade && (this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket')
    )
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered
  }
}
