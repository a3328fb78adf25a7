import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { PROBLEM_TYPE, problemDocument } from '../api/problem.js'
import { StartError } from './start-error.js'

export type Serve = (request: IncomingMessage, response: ServerResponse) => Promise<void>

export interface LoopbackServer {
  readonly url: string
  /** Requests wait until this is called, so a port can be taken before what it serves is ready. */
  open(serve: Serve): void
  close(): Promise<void>
}

export async function listenOnLoopback(port: number, onError: (error: unknown) => void): Promise<LoopbackServer> {
  let open: (serve: Serve) => void = () => {}
  const opened = new Promise<Serve>((resolve) => {
    open = resolve
  })
  // No idle timeout: a frozen function would miss the close, and write to a dead socket when it thaws.
  const server = createServer({ keepAliveTimeout: 0, requestTimeout: 0 }, async (request, response) => {
    try {
      await (await opened)(request, response)
    } catch (error) {
      if (response.destroyed || response.headersSent) return void response.destroy()
      onError(error)
      sendProblem(response, 500, `The local stack failed: ${(error as Error).message}`)
    }
  })
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: NodeJS.ErrnoException) => {
    const mend = 'Choose another with --port; 0 picks a free one.'
    if (error.code === 'EADDRINUSE') throw new StartError(`Port ${port} is in use. ${mend}`, 'PORT_IN_USE')
    throw new StartError(`Port ${port} cannot be opened (${error.code}). ${mend}`)
  })
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    open,
    async close() {
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      await closed
    },
  }
}

/** Leaves the path as it was sent, where `URL` would fold `..` and read `//x` as a host. */
export function splitTarget({ url = '/' }: IncomingMessage): { path: string; search: string; query: URLSearchParams } {
  const mark = url.includes('?') ? url.indexOf('?') : url.length
  const search = url.slice(mark + 1)
  return { path: url.slice(0, mark), search, query: new URLSearchParams(search) }
}

export function sendProblem(response: ServerResponse, status: number, detail: string): void {
  response.writeHead(status, { 'content-type': PROBLEM_TYPE }).end(JSON.stringify(problemDocument(status, detail)))
}
