import { describe, expect, it } from 'vitest'
import { items, longestGap, type Setup, scenario } from '../scenario.js'
import { lastEnd, meanOpen, UNLOGGED } from '../shapes/measures.js'
import { peakOf } from '../world/downstream.js'
import { downBetween } from '../world/services.js'
import { START } from '../world/time.js'

const plain: Setup = { run: (_, { call }) => call('get', 100) }
const named: Setup = { limits: { vendor: { concurrency: 40 } }, run: (_, { call }) => call('get', 100, 'vendor') }
const [DOWN, UP] = [START + 3000, START + 33_000]

describe('a service that answers 503 for 30 s', () => {
  it.each([
    ['with no setting', plain, 20_000],
    ['behind a named limit', named, 4000],
    ['in a group', { ...plain, group: { concurrency: 40, by: () => 'host' } }, 4000],
    ['on several workers', { ...plain, itemsPerWorker: 10 }, 4000],
    ['on several workers behind a named limit', { ...named, itemsPerWorker: 10 }, 4000],
  ])('fails no item and gets under 200 calls, %s', (_, setup, count) =>
    scenario(
      setup,
      async ({ user, time, downstream }) => {
        downstream.refuses = downBetween(DOWN, UP)
        const id = await user.submit(items(count))
        await time.sleep(UP - 10_000 - time.now)
        expect((await user.job(id)).waitingOn.map(({ reason }) => reason)).toContain('outage')
        expect((await user.ended(id)).counts).toMatchObject({ succeeded: count, failed: 0 })

        const { calls, refused } = downstream
        expect(refused.length).toBeGreaterThanOrEqual(20)
        expect(refused.length).toBeLessThan(200)
        expect(peakOf(refused.filter(({ start }) => start > DOWN + 5000))).toBe(1)
        // Ten seconds between probes, and the time to wake a worker.
        expect(longestGap(calls)).toBeLessThan(10_500)
        const backAt = calls.find(({ start }) => start >= UP).start
        expect(meanOpen(calls, backAt + 2000, backAt + 4000)).toBeGreaterThan(25)
      },
      UNLOGGED,
    ),
  )

  it.each([
    ['a rate of 5 a second', { rate: { count: 5, perMs: 1000 } }, 8000],
    ['a concurrency of 1', { concurrency: 1 }, 4000],
  ])('fails no item at %s, given a backoff as long as 40 items take', (_, options, initialMs) =>
    scenario({ ...plain, backoff: { initialMs } }, async ({ user, downstream }) => {
      downstream.refuses = downBetween(DOWN, UP)
      expect((await user.ended(await user.submit(items(200), options))).counts.succeeded).toBe(200)
      expect(downstream.refused.length).toBeGreaterThanOrEqual(20)
    }),
  )

  it('gets each item once with maxAttempts 1, and fails only those it refused', () =>
    scenario({ ...plain, maxAttempts: 1 }, async ({ user, downstream }) => {
      downstream.refuses = downBetween(DOWN, UP)
      const { counts } = await user.ended(await user.submit(items(4000)))
      expect(downstream.calls).toHaveLength(4000)
      expect(counts.failed).toBe(downstream.refused.length)
      expect(counts.failed).toBeLessThan(200)
    }))

  it('holds back its own group, and no other', () =>
    scenario(
      { ...plain, group: { concurrency: 20, by: ({ id }) => `host ${id % 2}` } },
      async ({ user, downstream }) => {
        downstream.refuses = (call) => (call.index % 2 === 0 ? downBetween(DOWN, UP)(call) : undefined)
        expect((await user.ended(await user.submit(items(4000)))).counts.succeeded).toBe(4000)
        expect(downstream.refused.length).toBeLessThan(200)
        expect(lastEnd(downstream.calls.filter(({ index }) => index % 2 === 1))).toBeLessThan(UP - 10_000)
      },
    ))
})

describe('nothing is held back', () => {
  const tookMs = (setup: Setup, refuses: (index: number) => boolean, failed: number) =>
    scenario(setup, async ({ user, downstream }) => {
      downstream.refuses = ({ index }) => (refuses(index) ? { status: 503 } : undefined)
      expect((await user.ended(await user.submit(items(2000)))).counts).toMatchObject({
        failed,
        succeeded: 2000 - failed,
      })
      return lastEnd(downstream.calls) - START
    })
  const withAndWithout = async (setup: Setup, refuses: (index: number) => boolean, failed: number) =>
    (await tookMs(setup, refuses, failed)) - (await tookMs({ ...setup, outageMs: 0 }, refuses, failed))

  it('for a service that never worked', async () => {
    expect(await withAndWithout(plain, () => true, 2000)).toBeLessThan(2000)
  })

  it("for an error in the user's own code", async () => {
    const run = ({ id }, { call }) =>
      call('get', 100, undefined, () => id >= 500 && Promise.reject(new TypeError('a bug')))
    expect(await withAndWithout({ run }, () => false, 1500)).toBeLessThan(2000)
  })

  it('for long by a stretch of items that the service always fails', async () => {
    expect(await withAndWithout(plain, (index) => index >= 500 && index < 900, 400)).toBeLessThan(60_000)
  })
})

it('lets items run and fail once outageMs has passed', () =>
  scenario({ ...plain, outageMs: 60_000 }, async ({ user, downstream }) => {
    downstream.refuses = downBetween(DOWN, Number.POSITIVE_INFINITY)
    const { counts } = await user.ended(await user.submit(items(3000)))
    expect(counts.failed).toBe(3000 - downstream.calls.filter(({ answered }) => answered).length)
    expect(downstream.refused.filter(({ start }) => start < DOWN + 60_000).length).toBeLessThan(200)
    expect(lastEnd(downstream.calls)).toBeLessThan(DOWN + 100_000)
  }))
