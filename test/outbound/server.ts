import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'

export interface Received {
  method: string
  path: string
  headers: IncomingHttpHeaders
  body: string
  at: number
}

/** A loopback server for one test, which answers as told and keeps what it was sent. */
export async function serve(answer: (response: ServerResponse, request: Received) => unknown = (r) => r.end('ok')) {
  const requests: Received[] = []
  const sockets = { opened: 0, closed: 0 }
  const server = createServer(async (incoming, response) => {
    const { method = '', url: path = '', headers } = incoming
    const request = { method, path, headers, at: Date.now(), body: await text(incoming) }
    requests.push(request)
    answer(response, request)
  })
  server.on('connection', (socket) => {
    sockets.opened++
    socket.on('close', () => sockets.closed++)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const stop = () => server.close().closeAllConnections()
  onTestFinished(stop)
  const { port } = server.address() as AddressInfo
  return { url: `http://127.0.0.1:${port}`, host: `127.0.0.1:${port}`, port, requests, sockets, stop }
}
