// The downstream server. It answers /ID/STEP/MS after MS, and tells its parent what it saw when asked.
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { ServerLog } from './server.js'

let log = { calls: 0, distinct: 0, peak: 0 } satisfies ServerLog
let seen = new Uint8Array(2 ** 22)
let open = 0

const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
  const [id = 0, step = 0, ms = 0] = (request.url ?? '').slice(1).split('/').map(Number)
  log.calls++
  log.peak = Math.max(log.peak, ++open)
  if (((seen[id] ?? 0) & (1 << step)) === 0) log.distinct++
  seen[id] = (seen[id] ?? 0) | (1 << step)
  const answer = (): void => {
    open--
    response.end('ok')
  }
  if (ms > 0) setTimeout(answer, ms)
  else setImmediate(answer)
})

server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () =>
  process.send?.((server.address() as AddressInfo).port),
)

process.on('message', () => {
  process.send?.(log)
  log = { calls: 0, distinct: 0, peak: 0 }
  seen = new Uint8Array(seen.length)
})
process.on('disconnect', () => process.exit())
