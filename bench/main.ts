import { cpus, totalmem } from 'node:os'
import { parseArgs } from 'node:util'
import { type Choice, chosen, scaled } from './choice.js'
import { CONTENDERS } from './contenders/all.js'
import { COST_CASES, cost } from './cost.js'
import { latency } from './latency.js'
import { rate } from './rate.js'
import { scale } from './scale.js'
import { type Server, startServer } from './server.js'
import { source } from './source.js'
import { start } from './start.js'
import { throughput } from './throughput.js'
import { WORKLOADS } from './workloads.js'

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true'
// Ending by `exit` stops the databases and removes the scratch folders.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    workloads: { type: 'string' },
    contenders: { type: 'string' },
    cases: { type: 'string' },
    runs: { type: 'string', default: '3' },
    scale: { type: 'string', default: '1' },
    sizes: { type: 'string', default: '100000,1000000,2000000' },
    help: { type: 'boolean' },
  },
})

function positive(flag: string, text: string): number {
  if (Number(text) > 0) return Number(text)
  throw new Error(`--${flag} takes a number above 0, not "${text}"`)
}

const choice: Choice = { ...values, runs: positive('runs', values.runs), scale: positive('scale', values.scale) }
const sizes = values.sizes.split(',').map((size) => scaled(positive('sizes', size), choice))

const PARTS: Record<string, (server: Server, choice: Choice) => Promise<void>> = {
  throughput,
  rate,
  start,
  latency,
  scale: (server) => scale(server, sizes),
  source,
  cost,
}

const namesOf = (all: object): string => Object.keys(all).join(',')

if (values.help) {
  console.log(`npm run bench -- [${Object.keys(PARTS).join('] [')}]

With no part named, all run. A list that is left out means all of it.

  --workloads ${namesOf(WORKLOADS)}
  --contenders ${namesOf(CONTENDERS)}
  --cases ${namesOf(COST_CASES)}
  --runs 3    runs of each workload and of the rate; a slow contender gets one
  --scale 1   multiplies every number of items
  --sizes 100000,1000000,2000000   the jobs of the part "scale"

BullMQ needs redis-server on the PATH. Graphile Worker and DBOS need PostgreSQL's server programs.`)
  process.exit()
}

const parts = chosen('part', PARTS, positionals.join(','))
// A misspelt name should not be found out after the parts before it have run.
chosen('case', COST_CASES, choice.cases)

console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`,
)
const server = await startServer()
try {
  for (const [, run] of parts) await run(server, choice)
} finally {
  server.stop()
}
