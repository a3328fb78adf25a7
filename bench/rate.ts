import { type Choice, scaled } from './choice.js'
import { PER_SECOND } from './pipelines/rate.js'
import { printTable, rounded } from './report.js'
import type { Server } from './server.js'
import { startStack } from './stack.js'

/** At the rate, more calls are open than three workers can hold. */
const CALL_MS = 310

/** How much of a rate four workers use, and whether they ever pass it, by the server's log. */
export async function rate(server: Server, choice: Choice): Promise<void> {
  const count = scaled(15_000, choice)
  const items = Array.from({ length: count }, (_, id) => ({ id, port: server.port, ms: CALL_MS, steps: 1 }))
  const { client, stop } = await startStack(['rate'])
  const rows: string[][] = []
  try {
    for (let run = 0; run < choice.runs; run++) {
      await client.wait(await client.submit('rate', items))
      const { starts, processes } = await server.confirm(count, 400, count)
      starts.sort((a, b) => a - b)
      const busiest = busiestSecond(starts)
      if (busiest > PER_SECOND) process.exitCode = 1
      rows.push([
        run === 0 ? '1, from cold' : String(run + 1),
        shareUsed(starts),
        shareUsed(starts.slice(count * 0.1, count * 0.9)),
        `${rounded(busiest)}, ${busiest > PER_SECOND ? '**over the rate**' : 'within the rate'}`,
        String(processes),
      ])
    }
  } finally {
    await stop()
  }
  printTable(
    `${rounded(count)} calls of ${CALL_MS} ms under a rate of ${rounded(PER_SECOND)} a second, 400 at once`,
    ['run', 'share used', 'without the first and last tenth', 'most calls in any second', 'worker processes'],
    rows,
  )
}

function shareUsed(starts: readonly number[]): string {
  const seconds = ((starts.at(-1) ?? 0) - (starts[0] ?? 0)) / 1000
  return `${((100 * (starts.length - 1)) / seconds / PER_SECOND).toFixed(1)}%`
}

function busiestSecond(starts: readonly number[]): number {
  let first = 0
  return starts.reduce((most, start, last) => {
    while (start - (starts[first] ?? start) >= 1000) first++
    return Math.max(most, last - first + 1)
  }, 0)
}
