import { describe, expect, it } from 'vitest'
import { RetryAfterError } from '../../lib/pipeline/index.js'
import { items, perSecond, scenario } from './scenario.js'
import { busiestWindow } from './world/downstream.js'

const RATES = [
  { count: 1, perMs: 60_000, each: 4 },
  { count: 1, perMs: 4000, each: 5 },
  { count: 1, perMs: 1000, each: 8 },
  { count: 20, perMs: 1000, each: 100 },
  { count: 300, perMs: 60_000, each: 120 },
  { count: 200, perMs: 1000, each: 600 },
  { count: 1000, perMs: 1000, each: 3000 },
]

describe.each(RATES)('a rate of $count in $perMs ms is never passed, and 90% used', ({ count, perMs, each }) => {
  const rate = { count, perMs }
  const itemsPerWorker = Math.max(5, count / 10)
  const crew = { concurrency: itemsPerWorker * 4, itemsPerWorker }
  const judge = (calls, total: number) => {
    expect(calls).toHaveLength(total)
    expect(busiestWindow(calls, perMs)).toBeLessThanOrEqual(count)
    expect(perSecond(calls) / ((count * 1000) / perMs)).toBeGreaterThanOrEqual(0.9)
  }
  const threeJobs = async ({ user, downstream }) => {
    const ids = await Promise.all([1, 2, 3].map(() => user.submit(items(each))))
    for (const id of ids) await user.ended(id)
    judge(downstream.calls, 3 * each)
  }

  it('on a named limit that three jobs share', () =>
    scenario({ ...crew, limits: { vendor: { rate } }, run: (_, { call }) => call('get', 30, 'vendor') }, threeJobs))

  it('on a group that three jobs share', () =>
    scenario({ ...crew, group: { by: () => 'host', rate }, run: (_, { call }) => call('get', 30) }, threeJobs))

  it('on a job with several workers', () =>
    scenario({ ...crew, run: (_, { call }) => call('get', 200) }, async ({ user, downstream }) => {
      await user.ended(await user.submit(items(3 * each), { rate }))
      judge(downstream.calls, 3 * each)
    }))
})

it.each([1, 3])('a rate that %i jobs use holds when a starved worker sends calls late', (jobs) =>
  scenario(
    {
      limits: { vendor: { rate: { count: 20, perMs: 1000 } } },
      run: ({ id }, { lateCall }) => lateCall(id % 37 === 10 ? 70 + ((id * 7) % 130) : 0, 'vendor'),
    },
    async ({ user, downstream }) => {
      const ids = await Promise.all(items(jobs).map(() => user.submit(items(1500 / jobs))))
      for (const id of ids) await user.ended(id)
      expect(busiestWindow(downstream.calls, 1000)).toBe(20)
      expect(perSecond(downstream.calls)).toBeGreaterThan(20 * 0.85)
    },
  ),
)

describe('a rate', () => {
  const rate = { count: 10, perMs: 1000 }
  const limited = { timeoutMs: 2000, limits: { vendor: { rate } }, run: (_, { call }) => call('get', 50, 'vendor') }
  const closest = (calls) => Math.min(...calls.slice(1).map(({ start }, at) => start - calls[at].start))

  it('has no burst after a pause or a handover', () =>
    scenario(
      limited,
      async ({ user, time, downstream, metrics }) => {
        const id = await user.submit(items(300))
        await time.sleep(3000)
        await user.must('pauseJob', { id })
        await time.sleep(10_000)
        await user.must('resumeJob', { id })
        await user.ended(id)
        expect(metrics.get('Handovers')).toBeGreaterThan(2)
        expect(downstream.calls).toHaveLength(300)
        expect(closest(downstream.calls)).toBeGreaterThanOrEqual(75)
        expect(busiestWindow(downstream.calls, 1000)).toBeLessThanOrEqual(10)
      },
      { functionTimeoutMs: 10_000 },
    ))

  it('lets the first item start at once, however slow it is', () =>
    scenario({ run: (_, { call }) => call('get', 10) }, async ({ user, time, downstream }) => {
      await user.submit(items(2), { rate: { count: 1, perMs: 3_600_000 } })
      await time.sleep(1000)
      expect(downstream.calls).toHaveLength(1)
    }))

  it('follows a PATCH within 2 s, even while the job is parked behind the old one', () =>
    scenario({ run: (_, { call }) => call('get', 10) }, async ({ user, time, downstream }) => {
      const id = await user.submit(items(500), { rate: { count: 1, perMs: 60_000 } })
      const startsAfter = async (change) => {
        await user.must('changeJob', { id, body: { rate: change } })
        await time.sleep(2000)
        const before = downstream.calls.length
        await time.sleep(4000)
        return (downstream.calls.length - before) / 4
      }
      await time.sleep(5000)
      expect(await startsAfter({ count: 50, perMs: 1000 })).toBeGreaterThanOrEqual(45)
      expect(await startsAfter({ count: 2, perMs: 1000 })).toBeLessThanOrEqual(2)
    }))

  it('that is fast gives one job what another leaves unused', () =>
    scenario(
      { limits: { vendor: { rate: { count: 400, perMs: 1000 } } }, run: (_, { call }) => call('get', 50, 'vendor') },
      async ({ user, time, downstream }) => {
        await Promise.all([{ concurrency: 2 }, {}].map((options) => user.submit(items(3000), options)))
        await time.sleep(7000)
        expect(busiestWindow(downstream.calls, 1000)).toBeLessThanOrEqual(400)
        expect(perSecond(downstream.calls.filter(({ start }) => start > time.now - 4000))).toBeGreaterThan(340)
      },
    ))

  it('costs under 0.05 requests an item at 1,000 a second', () =>
    scenario(
      {
        concurrency: 200,
        limits: { vendor: { concurrency: 150, rate: { count: 1000, perMs: 1000 } } },
        run: (_, { call }) => call('get', 50, 'vendor'),
      },
      async ({ user, table, downstream }) => {
        const ids = await Promise.all([1, 2].map(() => user.submit(items(5000))))
        for (const id of ids) await user.ended(id)
        expect(perSecond(downstream.calls)).toBeGreaterThan(900)
        expect(table.requests.filter(({ pk }) => pk.startsWith('ledger')).length / 10_000).toBeLessThan(0.05)
      },
    ))
})

describe('a RetryAfterError', () => {
  it('holds its own worker back at once and all others within 2 s, and uses no attempt', () => {
    let refusals = 1
    const refuseOnce = (id) => () => {
      if (id === 150 && refusals-- > 0) throw new RetryAfterError(20_000)
    }
    return scenario(
      {
        ...{ concurrency: 20, itemsPerWorker: 5, maxAttempts: 1, limits: { vendor: { concurrency: 20 } } },
        run: ({ id }, { call }) => call('get', 500, 'vendor', refuseOnce(id)),
      },
      async (world) => {
        const id = await world.user.submit(items(600))
        expect((await world.user.ended(id)).status).toBe('succeeded')
        const { calls } = world.downstream
        const refusedAt = calls.find(({ index }) => index === 150).end
        expect(calls.filter(({ start }) => start > refusedAt + 2000 && start < refusedAt + 20_000)).toEqual([])
        expect(calls.find(({ start }) => start >= refusedAt + 20_000).start).toBeLessThan(refusedAt + 21_000)
        const awake = world.invocations.filter(({ start, end }) => start < refusedAt + 15_000 && end > refusedAt + 5000)
        expect(awake.filter(({ ranPipeline }) => ranPipeline)).toEqual([])
      },
    )
  })

  it.each([2000, 2500, 3000])('reaches others from a worker that has nothing else to tell them, after %i ms', (ms) => {
    let refusals = 1
    const refuseOnce = () => {
      if (refusals-- > 0) throw new RetryAfterError(20_000)
    }
    return scenario(
      {
        ...{ concurrency: 4, itemsPerWorker: 2, limits: { vendor: { concurrency: 4 } } },
        run: ({ ms, isRefused }, { call }) => call('get', ms, 'vendor', isRefused && refuseOnce),
      },
      async ({ user, time, downstream }) => {
        const slow = await user.submit([{ ms, isRefused: true }, ...items(3, () => ({ ms: 50_000 }))], {
          concurrency: 2,
        })
        await time.sleep(500)
        await user.submit(
          items(400, () => ({ ms: 100 })),
          { concurrency: 2 },
        )
        await time.sleep(30_000)
        const refusedAt = downstream.named('get', slow)[0].end
        const startsIn = (from: number, to: number) =>
          downstream.calls.filter(({ start }) => start > refusedAt + from && start < refusedAt + to).length
        expect(startsIn(1000, 20_000)).toBe(0)
        expect(startsIn(20_000, 21_000)).toBeGreaterThan(0)
      },
    )
  })

  it('costs nothing for an item that is put off 20 times', () => {
    let refusals = 20
    const refuse = () => {
      if (refusals-- > 0) throw new RetryAfterError(600_000)
    }
    return scenario({ maxAttempts: 1, run: (_, { call }) => call('get', 100, undefined, refuse) }, async (world) => {
      const id = await world.user.submit(items(1))
      await world.user.ended(id, 86_400_000)
      expect(await world.user.items(id)).toMatchObject([{ status: 'succeeded', attempts: 1 }])
      expect(world.queue.deadLettered).toBe(0)
      expect(world.invocations.reduce((ms, { start, end }) => ms + end - start, 0)).toBeLessThan(21 * 1500)
    })
  })
})
