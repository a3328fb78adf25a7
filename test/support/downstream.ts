import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'

export interface Call {
  readonly method: string
  readonly path: string
  readonly query: Record<string, string>
  /** The `key` parameter. */
  readonly key: string | undefined
  readonly headers: IncomingHttpHeaders
  body: string
  /** 1 for the first call with this path and key. */
  readonly nth: number
  /** Milliseconds since 1970, with a fraction. */
  readonly start: number
  /** When it was answered or its caller hung up. Unset until then. */
  end?: number
  /** Unset if the caller hung up first. */
  status?: number
}

/** A path, which also matches all below it, or a test. */
export type Filter = string | ((call: Call) => boolean)

export interface Downstream {
  readonly url: string
  /** In order of arrival. */
  calls(filter?: Filter): Call[]
  /** Those not yet ended. */
  open(filter?: Filter): Call[]
  /** The most calls that were ever open at once. */
  peak(filter?: Filter): number
  /** Keeps these calls unanswered until the returned function is called. */
  hold(filter: Filter): () => void
  /** Takes over the answer to these calls. */
  answer(filter: Filter, respond: (call: Call, response: ServerResponse) => void): void
  close(): Promise<void>
}

const now = () => performance.timeOrigin + performance.now()

const matches = (call: Call, filter: Filter = () => true) =>
  typeof filter === 'string' ? `${call.path}/`.startsWith(`${filter}/`) : filter(call)

export function peakOf(calls: readonly Call[]): number {
  const changes = calls.flatMap(({ start, end = Number.POSITIVE_INFINITY }) => [
    { at: start, by: 1 },
    { at: end, by: -1 },
  ])
  let open = 0
  let peak = 0
  for (const { by } of changes.sort((a, b) => a.at - b.at || a.by - b.by)) {
    open += by
    peak = Math.max(peak, open)
  }
  return peak
}

/**
 * The service that pipelines call, and the witness of what they did. Any path answers `{ key, nth }`. Parameters:
 * `ms` waits first, `status` sets the status, and `fail=N` answers 500 to the first N calls with this path and key.
 */
export async function startDownstream(): Promise<Downstream> {
  const log: Call[] = []
  const counts = new Map<string, number>()
  const holds = new Set<{ filter: Filter; released: Promise<void> }>()
  const responders: { filter: Filter; respond(call: Call, response: ServerResponse): void }[] = []

  const server = createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const { pathname: path, searchParams } = new URL(request.url ?? '/', 'http://downstream')
    const query = Object.fromEntries(searchParams)
    const nth = (counts.get(`${path} ${query.key}`) ?? 0) + 1
    counts.set(`${path} ${query.key}`, nth)
    const { method = 'GET', headers } = request
    const call: Call = { method, path, query, key: query.key, headers, body: '', nth, start: now() }
    log.push(call)
    const end = () => {
      call.end ??= now()
    }
    // The socket's end is seen a turn of the event loop before the response closes, and a next call could fall between.
    request.socket.once('end', end).once('error', end)
    response.once('close', () => {
      request.socket.off('end', end).off('error', end)
      end()
    })
    response.once('finish', () => {
      call.status = response.statusCode
    })

    call.body = await text(request).catch(() => '')
    await Promise.all([...holds].filter(({ filter }) => matches(call, filter)).map(({ released }) => released))
    if (query.ms) await new Promise((resolve) => setTimeout(resolve, Number(query.ms)).unref())
    if (call.end) return
    const responder = responders.findLast(({ filter }) => matches(call, filter))
    if (responder) return responder.respond(call, response)
    end()
    response.writeHead(nth <= Number(query.fail) ? 500 : Number(query.status ?? 200), {
      'content-type': 'application/json',
    })
    response.end(JSON.stringify({ key: call.key, nth }))
  })
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening')

  const calls = (filter?: Filter) => log.filter((call) => matches(call, filter))
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    calls,
    open: (filter) => calls(filter).filter(({ end }) => end === undefined),
    peak: (filter) => peakOf(calls(filter)),
    hold(filter) {
      let release = () => {}
      const hold = { filter, released: new Promise<void>((resolve) => (release = resolve)) }
      holds.add(hold)
      return () => {
        holds.delete(hold)
        release()
      }
    },
    answer: (filter, respond) => void responders.push({ filter, respond }),
    async close() {
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      await closed
    },
  }
}
