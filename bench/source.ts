import { createWriteStream, statSync } from 'node:fs'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { type Choice, scaled } from './choice.js'
import { randomText } from './pipelines/records.js'
import { printTable, rounded, timed } from './report.js'
import type { Server } from './server.js'
import { BUCKET, startStack } from './stack.js'

const WORKER_SECONDS = 20

/** Rows of 2 KB, each with a line break inside a quoted cell. */
function* csv(count: number): Generator<string> {
  yield 'id,text\n'
  for (let id = 0; id < count; id++) yield `${id},"${randomText(100).repeat(20)}\né"\n`
}

/** Reads one large file from the bucket, on workers that each live for only a part of it. */
export async function source(_server: Server, choice: Choice): Promise<void> {
  const count = scaled(1_000_000, choice)
  const { client, probe, bucketDir, stop } = await startStack(['rows'], WORKER_SECONDS)
  try {
    const file = join(bucketDir, 'rows.csv')
    await pipeline(csv(count), createWriteStream(file))
    const ms = await timed(async () => {
      const job = await client.wait(await client.start('rows', { from: { file: `s3://${BUCKET}/rows.csv` } }))
      if (job.counts.succeeded !== count) throw new Error(`The job ended as ${JSON.stringify(job)}`)
    })
    const consumer = probe.usage().functions.find((each) => each.function === 'consumer:rows')
    const figures = [ms / 1000, consumer?.invocations ?? 0, probe.killed().length, consumer?.peakMemoryMb ?? 0]
    printTable(
      `${rounded(statSync(file).size / 1e6)} MB of CSV in ${rounded(count)} rows, with a worker timeout of ${WORKER_SECONDS} s`,
      ['seconds', 'invocations', 'of which died', "the consumer's peak, MB"],
      [figures.map(rounded)],
    )
  } finally {
    await stop()
  }
}
