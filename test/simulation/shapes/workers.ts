import { Heap } from '../../../lib/model/heap.js'
import { DAY_MS } from '../../../lib/model/units.js'
import { items, scenario } from '../scenario.js'
import { START } from '../world/time.js'
import type { User } from '../world/user.js'
import { deathsOf, lastEnd, meanOpen, peakWorkers, repeatsOf, UNLOGGED } from './measures.js'

/** How long a pool of that size takes, with no cost of its own. */
function poolMs(durations: readonly number[], size: number): number {
  const ends = new Heap<number>((end) => end)
  let last = 0
  for (const ms of durations) {
    const end = (ends.size < size ? 0 : (ends.pop() as number)) + ms
    ends.push(end)
    last = Math.max(last, end)
  }
  return last
}

/** Items of 30 s, one in 50 taking 9 minutes, so that each worker stops starting long before it ends. */
export const stragglers = (count: number) =>
  scenario(
    { timeoutMs: 600_000, run: ({ ms }, { call }) => call('get', ms) },
    async ({ user, downstream }) => {
      const inputs = items(count, (id) => ({ ms: id % 50 === 25 ? 540_000 : 30_000 }))
      const { counts } = await user.ended(await user.submit(inputs), 10 * DAY_MS)
      const idealMs = poolMs(
        inputs.map(({ ms }) => ms),
        50,
      )
      return { succeeded: counts.succeeded, timesPool: (lastEnd(downstream.calls) - START) / idealMs }
    },
    UNLOGGED,
  )

/** One job on so many workers of one item each, which Lambda starts cold and at its own pace. */
export const manyWorkers = (workers: number) =>
  scenario(
    {
      concurrency: workers,
      itemsPerWorker: 1,
      run: ({ id }, { call }) => call('get', 25_000 + ((id * 7919) % 10_000)),
    },
    async (world) => {
      const { user, downstream, table } = world
      const rounds = 4 + Math.ceil(workers / 200)
      const { counts } = await user.ended(await user.submit(items(workers * rounds)), DAY_MS)
      const { calls } = downstream
      const rampedAt = START + workers * 200 + 30_000
      return {
        unfinished: counts.total - counts.succeeded,
        peakWorkers: peakWorkers(world),
        busyOnceRamped: meanOpen(calls, rampedAt, calls[Math.floor(calls.length * 0.9)].start) / workers,
        deaths: deathsOf(world),
        repeats: repeatsOf(calls),
        throttled: [...table.throttled].sort((a, b) => b[1] - a[1]).slice(0, 3),
      }
    },
    { ...UNLOGGED, ramps: true, coldStartMs: 400 },
  )

/** Ways to hand in the same items, which decide whether their records are stored together. */
const SUBMITS: ((user: User, inputs: object[]) => Promise<string[]>)[] = [
  async (user, inputs) => [await user.submit(inputs)],
  (user, inputs) => Promise.all(inputs.map((input) => user.submit([input]))),
  async (user, inputs) => {
    const id = await user.submit([], { sealed: false })
    await user.must('pauseJob', { id })
    for (const part of [inputs.slice(0, 3), inputs.slice(3)])
      await user.must('appendItems', { id, body: { items: part } })
    await user.must('sealJob', { id })
    await user.must('resumeJob', { id })
    return [id]
  },
]

/**
 * After crashes their suspects run alone, one after another. The next item may crash before the last one's end is
 * stored, and that must not be held against the last. Each round has its own timings and its own culprits.
 */
export async function crashAfterALoneRun(rounds: number) {
  const figures = { innocentsCharged: 0, culpritsMissed: 0 }
  for (let round = 0; round < rounds; round++) {
    // One crashes among the first three, which makes them suspects. The other has not run by then.
    const culprits = [(round >> 1) % 3, 3]
    await scenario(
      {
        concurrency: 3,
        timeoutMs: 1000,
        maxAttempts: 1 + (round % 2),
        // The first culprit is still waiting for its second attempt when the other gets its turn.
        backoff: { initialMs: 60_000 },
        run: ({ id }, { call, crash }) =>
          id === culprits[1] ? crash() : id === culprits[0] ? call('get', 150, undefined, crash) : call('get', 300),
      },
      async ({ user }) => {
        for (const id of await SUBMITS[Math.floor(round / 6) % SUBMITS.length](user, items(5))) {
          await user.ended(id)
          for (const { input, status, attempts, error } of await user.items(id)) {
            if (culprits.includes(input.id)) figures.culpritsMissed += Number(error?.name !== 'WorkerCrashed')
            else figures.innocentsCharged += Number(status !== 'succeeded' || attempts !== 1)
          }
        }
      },
      { seed: round, faults: { slow: round % 5 < 2 ? 0.2 : 0 } },
    )
  }
  return figures
}
