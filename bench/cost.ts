import type { RequestUsage, Usage } from '../lib/local/meter.js'
import { records } from './records.js'
import { printTable, rounded } from './report.js'
import type { Server } from './server.js'
import { startStack } from './stack.js'

/** Dollars for a million, at us-east-1 list prices: on-demand DynamoDB, standard SQS, HTTP API, Lambda on arm64. */
const PRICES = { writeUnit: 0.625, readUnit: 0.125, sqs: 0.4, api: 1, invocation: 0.2, gbSecond: 13.3334 }

/** Runs `count` items at 1,000 a second, reads every result back, and scales what that used to a million. */
export async function cost(server: Server, count: number): Promise<void> {
  const { client, probe, stop } = await startStack('records')
  try {
    const rate = { count: 1000, perMs: 1000 }
    const job = await client.wait(await client.submit('records', records(count, server.port), { rate }))
    let results = 0
    for await (const { status } of client.results(job)) if (status === 'succeeded') results++
    if (results !== count) throw new Error(`${results} of ${count} items succeeded`)
    await server.confirm(count, 100)
    printTable(
      `Cost of a million items, from a run of ${rounded(count)}`,
      ['', 'used', 'dollars'],
      billOf(probe.usage(), 1e6 / count),
    )
  } finally {
    await stop()
  }
}

function billOf({ requests, functions }: Usage, scale: number): string[][] {
  // The sweeper runs whether or not there is a job, and on this machine 60 times as often as on AWS.
  const isJobs = (usage: { function: string }): boolean => usage.function !== 'sweeper'
  const used = (service: RequestUsage['service'], field: 'requests' | 'readUnits' | 'writeUnits'): number =>
    requests.filter((usage) => isJobs(usage) && usage.service === service).reduce((sum, usage) => sum + usage[field], 0)
  const line = (title: string, amount: number, price: number): { title: string; amount: number; dollars: number } => ({
    title,
    amount: amount * scale,
    dollars: (amount * scale * price) / 1e6,
  })
  const lines = [
    line('DynamoDB write units', used('dynamodb', 'writeUnits'), PRICES.writeUnit),
    line('DynamoDB read units', used('dynamodb', 'readUnits'), PRICES.readUnit),
    line('SQS requests', used('sqs', 'requests'), PRICES.sqs),
    line('API requests', used('api', 'requests'), PRICES.api),
  ]
  const total = lines.reduce((sum, { dollars }) => sum + dollars, 0)
  const lambdas = functions.filter(isJobs).map(({ function: name, memoryMb, milliseconds, invocations }) => {
    const time = line(`Lambda GB-seconds, ${name}`, (memoryMb / 1024) * (milliseconds / 1000), PRICES.gbSecond)
    return { ...time, dollars: time.dollars + line('', invocations, PRICES.invocation).dollars }
  })
  const cells = ({ title, amount, dollars }: (typeof lines)[number]): string[] => [
    title,
    rounded(amount),
    dollars.toFixed(4),
  ]
  return [
    ...lines.map(cells),
    ['**Requests in all**', '', `**${total.toFixed(3)}**`],
    ...lambdas.map(cells),
    ['DynamoDB requests', rounded(used('dynamodb', 'requests') * scale), ''],
  ]
}
