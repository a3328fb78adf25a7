import { cpus, totalmem } from 'node:os'
import { parseArgs } from 'node:util'
import { cost } from './cost.js'
import { latency } from './latency.js'
import { scale } from './scale.js'
import { type Server, startServer } from './server.js'
import { throughput } from './throughput.js'

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    only: { type: 'string', default: '' },
    sizes: { type: 'string', default: '100000,1000000,2000000' },
    items: { type: 'string', default: '100000' },
  },
})

const PARTS: Record<string, (server: Server) => Promise<void>> = {
  throughput: (server) => throughput(server, { runs: Number(values.runs), only: new RegExp(values.only, 'i') }),
  latency,
  scale: (server) => scale(server, values.sizes.split(',').map(Number)),
  cost: (server) => cost(server, Number(values.items)),
}

const unknown = positionals.find((name) => !Object.hasOwn(PARTS, name))
if (unknown) throw new Error(`There is no part "${unknown}". The parts are ${Object.keys(PARTS).join(', ')}.`)

console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`,
)
const server = await startServer()
try {
  for (const [name, run] of Object.entries(PARTS)) {
    if (positionals.length === 0 || positionals.includes(name)) await run(server)
  }
} finally {
  server.stop()
}
