import { Agent, get } from 'node:http'

/** One item. Every contender is given the same, and makes its calls with `call`. */
export interface Work {
  readonly id: number
  readonly port: number
  /** How long the server takes over each call. */
  readonly ms: number
  readonly steps: number
  /** Sluice makes a lone call inside a step, and so records its value as well as the item's outcome. */
  readonly inStep?: boolean
}

export interface Workload {
  readonly title: string
  readonly count: number
  readonly concurrency: number
  readonly steps: number
  msOf(id: number): number
}

export const WORKLOADS = {
  instant: { title: '20,000 instant calls, 100 at once', count: 20_000, concurrency: 100, steps: 1, msOf: () => 0 },
  uneven: {
    title: '6,000 calls of 50 ms, one in 20 taking 1 s, 50 at once',
    count: 6000,
    concurrency: 50,
    steps: 1,
    msOf: (id) => (id % 20 === 19 ? 1000 : 50),
  },
  steps: {
    title: '5,000 items of three steps of 100 ms, 100 at once',
    count: 5000,
    concurrency: 100,
    steps: 3,
    msOf: () => 100,
  },
} as const satisfies Record<string, Workload>

const agent = new Agent({ keepAlive: true })

export function call({ id, port, ms }: Omit<Work, 'steps'>, step = 0): Promise<string> {
  return new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port, path: `/${id}/${step}/${ms}`, agent }, (response) => {
      let body = ''
      response.on('data', (chunk: Buffer) => {
        body += chunk
      })
      response.on('end', () => resolve(body)).on('error', reject)
    }).on('error', reject)
  })
}

/** For contenders that record nothing between steps, or do so in `recorded`. */
export async function callSteps(
  work: Work,
  recorded?: (step: number, value: string) => Promise<unknown>,
): Promise<string> {
  let value = ''
  for (let step = 0; step < work.steps; step++) {
    value = await call(work, step)
    if (step < work.steps - 1) await recorded?.(step, value)
  }
  return value
}
