import { describe, expect, it } from 'vitest'
import { items, longestGap, openAt, perSecond, scenario } from './scenario.js'
import { peakOf } from './world/downstream.js'

describe.each([100, 10, 1])('with %i items a worker', (itemsPerWorker) => {
  const timed = { concurrency: 30, itemsPerWorker, run: ({ ms }, { call }) => call('get', ms) }
  const taking = (count: number, ms: number) => items(count, (id) => ({ ms: ms * (0.8 + (id % 5) / 10) }))
  // A permit that passes to another worker lies idle for four requests, and with one item a worker nearly all do.
  const handingOnMs = itemsPerWorker === 1 ? 130 : 35
  const busyMs = (calls) => calls.at(-1).end - calls[0].start
  const meanOpen = (calls, from: number, to: number) =>
    calls.reduce((sum, { start, end }) => sum + Math.max(0, Math.min(end, to) - Math.max(start, from)), 0) / (to - from)

  it.each([300, 20_000])('a small job behind huge ones starts within 2 s plus one item of %i ms', (ms) =>
    scenario(timed, async ({ user, time, downstream }) => {
      await Promise.all([1, 2].map(() => user.submit(taking(2000, ms))))
      await time.sleep(5000)
      const submittedAt = time.now
      const id = await user.submit(taking(2, 100))
      await user.ended(id)
      expect(downstream.named('get', id)[0].start - submittedAt).toBeLessThan(2000 + ms * 1.2)
      expect(peakOf(downstream.calls)).toBe(30)
    }),
  )

  it('jobs share evenly, and what one does not use goes to the others', () =>
    scenario(timed, async ({ user, time, downstream }) => {
      const big = await Promise.all([1, 2].map(() => user.submit(taking(1000, 1000))))
      await time.sleep(3000)
      const narrow = await user.submit(taking(1000, 1000), { concurrency: 4 })
      await time.sleep(15_000)
      const [a, b, c] = [...big, narrow].map((id) => meanOpen(downstream.named('get', id), time.now - 8000, time.now))
      for (const share of [a, b]) expect(share).toBeGreaterThan(11.5)
      expect(c).toBeGreaterThan(3.6)
      expect(peakOf(downstream.calls)).toBe(30)
      expect(peakOf(downstream.named('get', narrow))).toBe(4)
    }))

  it('a job that its rate holds back leaves its slots to another', () =>
    scenario(timed, async ({ user, time, downstream }) => {
      await user.submit(taking(1000, 500), { rate: { count: 4, perMs: 1000 } })
      await time.sleep(2000)
      const free = await user.submit(taking(1000, 1000))
      await time.sleep(15_000)
      expect(meanOpen(downstream.named('get', free), time.now - 8000, time.now)).toBeGreaterThan(20)
    }))

  it('a change of concurrency takes hold within 2 s', () =>
    scenario(timed, async ({ user, time, downstream }) => {
      const id = await user.submit(taking(3000, 400), { concurrency: 2 })
      for (const concurrency of [25, 3]) {
        await time.sleep(3000)
        await user.must('changeJob', { id, body: { concurrency } })
        const from = time.now + 2000
        await time.sleep(4000)
        expect(
          peakOf(
            downstream.calls
              .filter(({ end }) => end > from)
              .map((call) => ({ ...call, start: Math.max(call.start, from) })),
          ),
        ).toBe(concurrency)
      }
    }))

  it('30 slow items all run side by side', () =>
    scenario(timed, async ({ user, time, downstream }) => {
      await user.submit(taking(30, 30_000))
      await time.sleep(3000)
      expect(openAt(downstream.calls, time.now)).toBe(30)
    }))

  it('jobs take turns at a limit of 1 without long gaps, and few workers stay up to wait', () =>
    scenario(
      { ...timed, limits: { writer: { concurrency: 1 } }, run: (_, { call }) => call('write', 200, 'writer') },
      async (world) => {
        const ids = await Promise.all([1, 2].map(() => world.user.submit(items(100))))
        await world.time.sleep(20_000)
        expect(world.workers.length).toBeLessThanOrEqual(6)
        for (const id of ids) expect(world.downstream.named('write', id).length).toBeGreaterThan(25)
        for (const id of ids) await world.user.ended(id)
        const { calls } = world.downstream
        expect([calls.length, peakOf(calls), world.queue.deadLettered]).toEqual([200, 1, 0])
        expect(longestGap(calls)).toBeLessThan(1000)
        expect(busyMs(calls) / calls.length).toBeLessThan(200 + handingOnMs)
      },
    ))

  it('a named limit is fully used across workers, and a slow later step holds back earlier ones', () =>
    scenario(
      {
        ...timed,
        limits: { vendor: { concurrency: 12 }, writer: { concurrency: 3 } },
        run: (_, { call }) => call('get', 300, 'vendor').then(() => call('write', 150, 'writer')),
      },
      async ({ user, downstream }) => {
        await user.ended(await user.submit(items(300)))
        const [gets, writes] = [downstream.named('get'), downstream.named('write')]
        expect(peakOf(gets)).toBeLessThanOrEqual(12)
        expect(peakOf(writes)).toBe(3)
        expect((3 * busyMs(writes)) / writes.length).toBeLessThan(150 + handingOnMs)
        const backlogs = gets.map(({ start }, at) => at - writes.filter((write) => write.start < start).length)
        expect(Math.max(...backlogs)).toBeLessThanOrEqual(40)
      },
    ))

  it('a full group holds up no other', () =>
    scenario({ ...timed, group: { by: ({ host }) => host, concurrency: 2 } }, async ({ user, downstream, time }) => {
      const submittedAt = time.now
      await user.ended(await user.submit(items(305, (id) => ({ ms: 200, host: id < 300 ? 'big' : 'small' }))))
      const [big, small] = [
        downstream.calls.filter(({ index }) => index < 300),
        downstream.calls.filter(({ index }) => index >= 300),
      ]
      expect(peakOf(big)).toBe(2)
      expect(peakOf(small)).toBeLessThanOrEqual(2)
      expect(small.at(-1).end - submittedAt).toBeLessThan(6000)
      expect(perSecond(big)).toBeGreaterThan(10 * 0.8)
    }))
})

it('a job that waits for a limit behind long steps keeps no worker, and is called when its turn comes', () =>
  scenario(
    { limits: { writer: { concurrency: 1 } }, run: (_, { call }) => call('write', 40_000, 'writer') },
    async (world) => {
      const ids = await Promise.all([1, 2, 3].map(() => world.user.submit(items(3))))
      await world.time.sleep(20_000)
      expect(world.workers).toHaveLength(1)
      for (const id of ids) await world.user.ended(id)
      const { calls } = world.downstream
      expect(new Set(calls.slice(0, 3).map(({ jobId }) => jobId)).size).toBe(3)
      expect(longestGap(calls)).toBeLessThan(1000)
    },
  ))

it('60 jobs of one item get through a concurrency of 2', () =>
  scenario({ concurrency: 2, run: (_, { call }) => call('get', 500) }, async ({ user, downstream }) => {
    const ids = await Promise.all(items(60).map((item) => user.submit([item])))
    for (const id of ids) await user.ended(id)
    expect([downstream.calls.length, peakOf(downstream.calls)]).toEqual([60, 2])
    expect(perSecond(downstream.calls)).toBeGreaterThan(4 * 0.6)
  }))

describe('groups', () => {
  const grouped = {
    concurrency: 100,
    group: { by: ({ host }) => host, concurrency: 2 },
    run: (_, { call }) => call('get', 100),
  }

  it('10,000 of them run nearly as fast as none', () =>
    scenario(grouped, async ({ user, downstream, table }) => {
      await user.ended(await user.submit(items(10_000, (id) => ({ host: `host ${id}` }))))
      expect(perSecond(downstream.calls)).toBeGreaterThan(800)
      expect(table.requests.filter(({ pk }) => pk.startsWith('ledger')).length / 10_000).toBeLessThan(0.05)
    }))

  it('one with more items than a worker can hold still holds up no other', () =>
    scenario(grouped, async ({ user, downstream, time }) => {
      await user.submit(items(30_005, (id) => ({ host: id < 30_000 ? 'big' : 'small' })))
      await time.sleep(5000)
      expect(downstream.calls.filter(({ index }) => index >= 30_000)).toHaveLength(5)
    }))
})

it('workers with little time to start in wait their turn, and are not taken for broken', () =>
  scenario(
    { timeoutMs: 7000, limits: { writer: { concurrency: 1 } }, run: (_, { call }) => call('write', 6500, 'writer') },
    async ({ user }) => {
      const ids = await Promise.all([1, 2, 3, 4, 5].map(() => user.submit(items(3))))
      for (const id of ids) expect(await user.ended(id)).toMatchObject({ status: 'succeeded' })
    },
    { functionTimeoutMs: 10_000 },
  ))

it('40 workers on a table that serves 250 requests a second slow down, and none is lost', () =>
  scenario(
    { concurrency: 40, itemsPerWorker: 1, run: ({ id }, { call }) => call('get', 800 + (id % 5) * 100) },
    async ({ user, downstream, metrics }) => {
      await user.ended(await user.submit(items(1600)))
      expect([downstream.calls.length, metrics.get('WorkersLost')]).toEqual([1600, undefined])
      expect(perSecond(downstream.calls)).toBeGreaterThan(40 * 0.6)
    },
    { faults: { serviceMs: 4 } },
  ))
