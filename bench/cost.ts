import { setTimeout as sleep } from 'node:timers/promises'
import type { RequestUsage, Usage } from '../lib/local/meter.js'
import { type Choice, chosen, scaled } from './choice.js'
import { records } from './records.js'
import { printTable, rounded } from './report.js'
import type { Server } from './server.js'
import { startStack } from './stack.js'

/** Dollars for a million, at us-east-1 list prices: on-demand DynamoDB, standard SQS, HTTP API, Lambda on arm64. */
const PRICES = {
  dynamoDb: 0,
  writeUnits: 0.625,
  readUnits: 0.125,
  sqs: 0.4,
  api: 1,
  invocations: 0.2,
  gbSeconds: 13.3334,
}

export type Used = Record<keyof typeof PRICES, number>

/** What running the items used, and what reading every result once used. */
export interface Counted {
  readonly run: Used
  readonly read: Used
}

export interface SimulatedCase {
  readonly title: string
  readonly count: number
  /** The length of the step's value, which is the item's result too. */
  readonly valueChars: number
  readonly arrival: 'list' | 'appends' | 'jobs'
  readonly everyMs?: number
}

const SMALL = { valueChars: 98, count: 1000 }

export const COST_CASES: Record<string, SimulatedCase | { title: string; count: number }> = {
  list: { ...SMALL, title: 'one big list', arrival: 'list', count: 100_000 },
  large: { title: 'values of 100 KB', arrival: 'list', count: 1000, valueChars: 100_000 },
  daily: { ...SMALL, title: '10,000 a day, appended singly', arrival: 'appends', everyMs: 8640 },
  apart: { ...SMALL, title: 'one-item jobs, 30 s apart', arrival: 'jobs', everyMs: 30_000 },
  together: { ...SMALL, title: 'one-item jobs, 100 a second', arrival: 'jobs', everyMs: 10, count: 3000 },
  stack: { title: 'one big list, on the local stack', count: 20_000 },
}

const LABELS: Record<keyof Used, string> = {
  dynamoDb: 'DynamoDB requests',
  writeUnits: 'write units',
  readUnits: 'read units',
  sqs: 'SQS requests',
  api: 'API requests',
  invocations: 'invocations',
  gbSeconds: 'GB-seconds',
}
const FIELDS = Object.keys(LABELS) as (keyof Used)[]
const REQUESTS = FIELDS.filter((field) => field !== 'gbSeconds')

export async function cost(server: Server, choice: Choice): Promise<void> {
  const amounts: string[][] = []
  const bills: string[][] = []
  for (const [, each] of chosen('case', COST_CASES, choice.cases)) {
    const count = scaled(each.count, choice)
    const { run, read } = await ('arrival' in each ? simulate({ ...each, count }) : runLocally(server, count))
    const dollars = (used: Used, fields: (keyof Used)[]): string =>
      (fields.reduce((sum, field) => sum + used[field] * PRICES[field], 0) / count).toFixed(2)
    amounts.push([
      each.title,
      rounded(count),
      ...FIELDS.map((field) => String(Number((run[field] / count).toPrecision(3)))),
    ])
    bills.push([each.title, dollars(run, REQUESTS), dollars(run, ['gbSeconds']), dollars(read, REQUESTS)])
  }
  printTable('Used for each item', ['', 'items run', ...Object.values(LABELS)], amounts)
  printTable('Dollars for a million items', ['', 'requests', 'Lambda time', 'requests to read every result'], bills)
  console.log(`
Each item has 100 bytes of input and one step, whose value is its result and has 100 bytes unless the case says more.
Simulated steps take 100 ms, 100 at once; the local stack's are instant, at 1,000 a second. Requests include Lambda's
charge for each invocation. Storage, logs, polls of an empty queue and the sweeper of an idle stack are left out.
S3 Batch Operations lists $1.00 for a million objects and $0.25 for a job, before an invocation for each object ($0.20).`)
}

/** The simulation is test code, which is not type-checked, so it is loaded by its address. */
async function simulate(each: SimulatedCase): Promise<Counted> {
  const address = new URL('../test/simulation/costs.ts', import.meta.url).href
  const { count }: { count(each: SimulatedCase): Promise<Counted> } = await import(address)
  return count(each)
}

/** A check on the simulation's figures, by the local stack's own meter. */
async function runLocally(server: Server, count: number): Promise<Counted> {
  const { client, probe, stop } = await startStack(['records'])
  try {
    const rate = { count: 1000, perMs: 1000 }
    const job = await client.wait(await client.submit('records', records(count, server.port), { rate }))
    await server.confirm(count, 100)
    // An invocation's time is counted when it ends.
    while (probe.workers().length > 0) await sleep(50)
    const run = usedIn(probe.usage())
    probe.resetUsage()
    let results = 0
    for await (const { status } of client.results(job)) if (status === 'succeeded') results++
    if (results !== count) throw new Error(`${results} of ${count} items succeeded`)
    return { run, read: usedIn(probe.usage()) }
  } finally {
    await stop()
  }
}

function usedIn({ requests, functions }: Usage): Used {
  // The sweeper runs whether or not there is a job, and on this machine 60 times as often as on AWS.
  const isJobs = (usage: { function: string }): boolean => usage.function !== 'sweeper'
  const used = (service: RequestUsage['service'], field: 'requests' | 'readUnits' | 'writeUnits'): number =>
    requests.filter((usage) => isJobs(usage) && usage.service === service).reduce((sum, usage) => sum + usage[field], 0)
  const lambdas = functions.filter(isJobs)
  return {
    dynamoDb: used('dynamodb', 'requests'),
    writeUnits: used('dynamodb', 'writeUnits'),
    readUnits: used('dynamodb', 'readUnits'),
    sqs: used('sqs', 'requests'),
    api: used('api', 'requests'),
    invocations: lambdas.reduce((sum, { invocations }) => sum + invocations, 0),
    gbSeconds: lambdas.reduce((sum, { memoryMb, milliseconds }) => sum + (memoryMb / 1024) * (milliseconds / 1000), 0),
  }
}
