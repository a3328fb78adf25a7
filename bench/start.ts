import { execFileSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Choice } from './choice.js'
import type { Started } from './pipelines/start.js'
import { median, printTable, rounded } from './report.js'
import type { Server } from './server.js'
import { startStack } from './stack.js'

/** The CPU time that a new worker process has used when its first item begins. */
export async function start(_server: Server, { runs }: Choice): Promise<void> {
  const { client, probe, stop } = await startStack(['start'])
  const cpuMs = new Map<number, number>()
  try {
    while (cpuMs.size < runs) {
      const job = await client.wait(await client.submit('start', [{}]))
      const started = (await client.item(job, 0)).result as Started
      if (cpuMs.has(started.pid)) throw new Error('The item ran in a warm process')
      cpuMs.set(started.pid, started.cpuMs)
      while (probe.workers().length > 0) await sleep(50)
      process.kill(started.pid, 'SIGKILL')
      while (probe.processes().some(({ pid }) => pid === started.pid)) await sleep(50)
    }
  } finally {
    await stop()
  }
  const bare = [...cpuMs].map(() => {
    const printed = execFileSync(process.execPath, [
      '-p',
      'Object.values(process.cpuUsage()).reduce((a, b) => a + b) + ""',
    ])
    return Number(printed) / 1000
  })
  const row = (what: string, values: number[]): string[] => [
    what,
    rounded(median(values)),
    values.map(rounded).join(', '),
  ]
  printTable(
    "A local worker's start",
    ['', 'median ms of CPU', 'each run'],
    [row('from a new process to its first item', [...cpuMs.values()]), row('bare Node', bare)],
  )
}
