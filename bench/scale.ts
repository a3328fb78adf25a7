import { setTimeout as sleep } from 'node:timers/promises'
import type { Item, ItemList, Job } from '../lib/model/shapes.js'
import { records } from './records.js'
import { medianOf, printTable, rounded, timed } from './report.js'
import type { Server } from './server.js'
import { type BenchStack, BUCKET, startStack } from './stack.js'

const FAILURES = 10
const EXPORT = { to: `s3://${BUCKET}/` }
const ROWS = [
  'seconds, submit to final status',
  'seconds, from there to its export as JSON Lines',
  'seconds to read every result through the API',
  'the largest function, MB',
  'a status read',
  'the first page of results',
  `the list of ${FAILURES} failures`,
  'an item by its key',
]

/** Each size gets a fresh stack, so that memory is its own. */
export async function scale(server: Server, sizes: readonly number[]): Promise<void> {
  const columns: string[][] = []
  for (const size of sizes) {
    const stack = await startStack(['records'])
    columns.push(await measure(stack, server, size).finally(stack.stop))
  }
  const rows = ROWS.map((title, at) => [title, ...columns.map((column) => column[at] ?? '')])
  printTable('Scale', ['items', ...sizes.map(rounded)], rows)
}

async function measure(stack: BenchStack, server: Server, size: number): Promise<string[]> {
  const { client, probe, url } = stack
  await client.wait(await client.submit('records', records(5000, server.port)))
  await server.confirm(5000, 100)
  let job = {} as Job
  const ms = await timed(async () => {
    job = await client.wait(await client.submit('records', records(size, server.port, FAILURES), { export: EXPORT }))
  })
  const exportMs = await timed(async () => {
    while ((await client.job(job.id)).export?.status === 'pending') await sleep(100)
  })
  if ((await client.job(job.id)).export?.status !== 'delivered') throw new Error('The export failed')
  const readAllMs = await timed(async () => {
    let count = 0
    for await (const _ of client.items(job)) count++
    if (count !== size) throw new Error(`${count} results were read`)
  })
  await server.confirm(size, 100)
  const { total, succeeded, failed } = job.counts
  if (total !== size || failed !== FAILURES || succeeded !== size - FAILURES) {
    throw new Error(`Wrong counts: ${JSON.stringify(job.counts)}`)
  }
  let peakMb = 0
  const notePeak = (): void => {
    peakMb = Math.max(peakMb, ...probe.usage().functions.map(({ peakMemoryMb }) => peakMemoryMb))
  }

  const read = async (path: string, isRight: (items: Item[]) => boolean): Promise<string> => {
    const get = async (): Promise<void> => {
      const { items = [] } = (await (await fetch(`${url}/v1/jobs/${job.id}${path}`)).json()) as Partial<ItemList>
      if (!isRight(items)) throw new Error(`${path} gave ${items.length} items`)
    }
    const readMs = await medianOf(9, () => timed(get))
    notePeak()
    probe.resetUsage()
    await get()
    const reads = probe.usage().requests.filter((usage) => usage.function === 'status')
    return `${rounded(readMs)} ms, ${rounded(reads.reduce((sum, { readUnits }) => sum + readUnits, 0))} read units`
  }
  const reads = [
    await read('', () => true),
    await read('/items', ({ length }) => length === 100),
    await read('/items?status=failed', ({ length }) => length === FAILURES),
    await read(`/items?key=${Math.floor(size * 0.7)}`, ([item]) => item?.index === Math.floor(size * 0.7)),
  ]
  return [...[ms, exportMs, readAllMs].map((each) => (each / 1000).toFixed(1)), rounded(peakMb), ...reads]
}
