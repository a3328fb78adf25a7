import { setTimeout as sleep } from 'node:timers/promises'
import { type Choice, chosen, scaled } from './choice.js'
import { CONTENDERS, type Entrant } from './contenders/all.js'
import type { Contender } from './contenders/contender.js'
import { pipelineFor } from './contenders/sluice.js'
import { median, printTable, rounded, timed } from './report.js'
import type { Server } from './server.js'
import { type BenchStack, startStack } from './stack.js'
import { feedOf, WORKLOADS, type Workload } from './workloads.js'

const SLOW_ITEMS = { warmUp: 500, most: 6000 }
const PEERS = ['p-map', 'BullMQ', 'Graphile Worker']

interface Run {
  readonly count: number
  readonly perSecond: number
  /** The median time from handing an item over to the start of its call. */
  readonly waitMs: number
  readonly processes: number
  readonly requests: number
}

/** Runs each workload through each contender in turn, so that a change in the machine's mood reaches them all. */
export async function throughput(server: Server, choice: Choice): Promise<void> {
  const workloads = chosen<Workload>('workload', WORKLOADS, choice.workloads).map(([, workload]) => workload)
  const entrants = chosen('contender', CONTENDERS, choice.contenders)
    .map(([, entrant]) => entrant)
    .filter(({ takes }) => workloads.some(takes))
  const started = new Map<Entrant, Contender>()
  let stack: BenchStack | undefined
  const sharedStack = async (): Promise<BenchStack> =>
    (stack ??= await startStack([...new Set([WORKLOADS.instant, ...workloads].map(pipelineFor))]))

  try {
    for (const entrant of entrants) {
      const contender = await entrant.start(sharedStack)
      started.set(entrant, contender)
      const count = scaled(entrant.isSlow ? SLOW_ITEMS.warmUp : WORKLOADS.instant.count, choice)
      await measure(server, contender, WORKLOADS.instant, count)
    }
    for (const workload of workloads) {
      const count = scaled(workload.count, choice)
      const runs = new Map(entrants.filter(({ takes }) => takes(workload)).map((entrant) => [entrant, [] as Run[]]))
      for (let run = 0; run < choice.runs; run++) {
        for (const [entrant, own] of runs) {
          if (entrant.isSlow && run > 0) continue
          const most = entrant.isSlow ? SLOW_ITEMS.most : count
          own.push(await measure(server, started.get(entrant) as Contender, workload, Math.min(count, most)))
        }
      }
      if (runs.size > 0) report(workload, count, runs)
    }
    console.log('\n## What each stores and flushes\n')
    for (const { name, stores } of entrants) console.log(`- **${name}:** ${stores}`)
  } finally {
    await Promise.all([stack, ...started.values()].map((each) => each?.stop()))
  }
}

async function measure(server: Server, contender: Contender, workload: Workload, count: number): Promise<Run> {
  const { steps, concurrency, msOf } = workload
  const items = Array.from({ length: count }, (_, id) => ({ id, port: server.port, ms: msOf(id), steps }))
  const sentAt: number[] = []
  const session = await contender.open(workload)
  const ms = await timed(() => session.run(items, feedOf(items, workload, sentAt)))
  await session.close?.()
  const { starts, processes, requests } = await server.confirm(count * steps, concurrency, count)
  await sleep(500)
  const waitMs = median(sentAt.map((at, id) => (starts[id] ?? Number.NaN) - at))
  return { count, perSecond: (count * 1000) / ms, waitMs, processes, requests }
}

function report(workload: Workload, count: number, runs: ReadonlyMap<Entrant, readonly Run[]>): void {
  const medianOf = (own: readonly Run[], field: keyof Run): number => median(own.map((run) => run[field]))
  const rangeOf = (own: readonly Run[], field: keyof Run): string => {
    const values = own.map((run) => run[field])
    return [...new Set([Math.min(...values), Math.max(...values)].map(rounded))].join(' to ')
  }
  const columns: Record<string, (own: readonly Run[]) => string> = {
    'items a second': (own) => medianOf(own, 'perSecond').toLocaleString('en-US', { maximumFractionDigits: 1 }),
    range: (own) => {
      const fewer = medianOf(own, 'count') < count ? `, of ${rangeOf(own, 'count')} items` : ''
      return own.length === 1 ? `one run${fewer}` : `${rangeOf(own, 'perSecond')} in ${own.length} runs`
    },
  }
  for (const [{ name }, theirs] of runs) {
    if (!PEERS.includes(name)) continue
    columns[`times ${name}`] = (own) => (medianOf(own, 'perSecond') / medianOf(theirs, 'perSecond')).toFixed(3)
  }
  if (workload.arrival === 'appends') columns['median wait to start, ms'] = (own) => rounded(medianOf(own, 'waitMs'))
  if (workload.batchSize) columns['items in a call'] = (own) => (count / medianOf(own, 'requests')).toFixed(1)
  columns['worker processes'] = (own) => rangeOf(own, 'processes')
  printTable(
    `${rounded(count)} ${workload.title}`,
    ['', ...Object.keys(columns)],
    [...runs].map(([{ name }, own]) => [name, ...Object.values(columns).map((cell) => cell(own))]),
  )
}
