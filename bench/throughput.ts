import { setTimeout as sleep } from 'node:timers/promises'
import { startBullMq } from './contenders/bullmq.js'
import type { Contender } from './contenders/contender.js'
import { startMessagePerItem } from './contenders/message-per-item.js'
import { inMemory } from './contenders/p-map.js'
import { sluice } from './contenders/sluice.js'
import { median, printTable, rounded, timed } from './report.js'
import type { Server } from './server.js'
import { startStack } from './stack.js'
import { WORKLOADS, type Workload } from './work.js'

const AWS_LATENCY_MS = 10

export interface Choice {
  readonly runs: number
  /** Only contenders and workloads whose names match. */
  readonly only: RegExp
}

/** Runs each workload through each contender in turn, so that a change in the machine's mood reaches them all. */
export async function throughput(server: Server, { runs, only }: Choice): Promise<void> {
  const stack = await startStack('calls')
  const peers = [await startBullMq(), await startMessagePerItem()]
  const measure = async (contender: Contender, { count, concurrency, steps, msOf }: Workload): Promise<number> => {
    const items = Array.from({ length: count }, (_, id) => ({ id, port: server.port, ms: msOf(id), steps }))
    const ms = await timed(() => contender.run(items, concurrency))
    await server.confirm(count * steps, concurrency)
    await sleep(500)
    return (count * 1000) / ms
  }

  let isWarm = false
  try {
    for (const [name, workload] of Object.entries(WORKLOADS)) {
      const variants = [{}, ...(workload.steps === 1 ? [{ inStep: true }] : [])]
      const delayed = name === 'instant' ? [] : variants.map((variant) => ({ ...variant, latencyMs: AWS_LATENCY_MS }))
      const all = [inMemory, ...[...variants, ...delayed].map((variant) => sluice(stack, variant)), ...peers]
      const rates = new Map(
        all.filter((each) => only.test(`${name} ${each.name}`)).map((each) => [each, [] as number[]]),
      )
      if (rates.size === 0) continue
      if (!isWarm)
        for (const contender of rates.keys())
          await measure(contender, { ...WORKLOADS.instant, count: contender.warmUpItems ?? WORKLOADS.instant.count })
      isWarm = true
      for (let run = 0; run < runs; run++) {
        for (const [contender, own] of rates) own.push(await measure(contender, workload))
      }
      const medianFor = (wanted: string): number => median([...rates].find(([each]) => each.name === wanted)?.[1] ?? [])
      const rows = [...rates].map(([{ name: contender }, own]) => [
        contender,
        rounded(median(own)),
        `${rounded(Math.min(...own))} to ${rounded(Math.max(...own))}`,
        ...['p-map', 'BullMQ'].map((peer) => (medianFor(peer) ? (median(own) / medianFor(peer)).toFixed(3) : '')),
      ])
      printTable(workload.title, ['', 'items a second', 'range', 'times p-map', 'times BullMQ'], rows)
    }
  } finally {
    await Promise.all([stack, ...peers].map((each) => each.stop()))
  }
}
