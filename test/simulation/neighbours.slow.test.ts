import { describe, expect, it } from 'vitest'
import { RetryAfterError } from '../../lib/pipeline/index.js'
import { items, scenario } from './scenario.js'

const limits = { writer: { concurrency: 1 }, paced: { rate: { count: 5, perMs: 1000 } } }

describe.each([
  ['a named concurrency', {}, { limit: 'writer' }, {}],
  ['a named rate', {}, { limit: 'paced' }, {}],
  ['its group', { group: { by: ({ host }) => host, concurrency: 1 } }, { host: 'big' }, {}],
  ['its own rate', {}, {}, { rate: limits.paced.rate }],
])('a job that waits for %s holds up no other', (_, settings, fields, options) => {
  // None of these ends during the test, so each needs a slot of its own.
  const others = (count: number) => items(count, (id) => ({ ms: 50_000, host: `host ${id}` }))

  it.each([
    [4, 200, [others(60)]],
    [4, 40_000, others(20).map((item) => [item])],
    [50, 200, [others(200)]],
    [50, 40_000, [others(200)]],
    [50, 40_000, others(40).map((item) => [item])],
  ])('with %i items a worker, and steps of %i ms (case %#)', (itemsPerWorker, ms, lists) =>
    scenario(
      {
        concurrency: 100 * itemsPerWorker,
        itemsPerWorker,
        limits,
        ...settings,
        run: ({ ms, limit }, { call }) => call('get', ms, limit),
      },
      async ({ user, time, downstream }) => {
        await user.submit(
          items(2000, () => ({ ms, ...fields })),
          options,
        )
        await time.sleep(5000)
        const ids = await Promise.all(lists.map((list) => user.submit(list)))
        await time.sleep(20_000)
        expect(ids.flatMap((id) => downstream.named('get', id))).toHaveLength(lists.flat().length)
      },
    ),
  )
})

describe.each([
  ['no limit', false],
  ['a limit that has room for all', true],
])('jobs of long items, with %s, fill every slot', (_, isLimited) => {
  it.each([
    [2, 2, 2],
    [3, 2, 2],
    [5, 4, 4],
    [6, 8, 4],
    [8, 1, 3],
    [4, 30, 50],
  ])('when there are %i, each of %i at once, and a worker runs %i', async (jobs, each, itemsPerWorker) => {
    const concurrency = jobs * each
    const setup = {
      concurrency,
      itemsPerWorker,
      limits: isLimited ? { vendor: { concurrency } } : {},
      run: (_, { call }) => call('get', 50_000, isLimited ? 'vendor' : undefined),
    }
    for (const seed of [0, 1, 2, 3]) {
      await scenario(
        setup,
        async ({ user, time, downstream }) => {
          await Promise.all(items(jobs).map(() => user.submit(items(3 * each), { concurrency: each })))
          await time.sleep(10_000)
          expect(downstream.calls).toHaveLength(concurrency)
        },
        { seed, coldStartMs: (seed % 2) * 800 },
      )
    }
  })
})

it('a held group keeps no other waiting, though its items were put back for another worker', async () => {
  let refusals = 0
  const refuse = () => {
    throw new RetryAfterError(3_600_000 + refusals++)
  }
  for (let seed = 0; seed < 200; seed++) {
    const pick = <T>(choices: T[], by = seed) => choices[by % choices.length]
    const setup = {
      ...{ concurrency: 16, itemsPerWorker: 4, group: { by: ({ host }) => host, concurrency: 2 } },
      run: ({ host }, { call }) => call('get', pick([5, 60, 200, 450]), undefined, host === 'held' && refuse),
    }
    const faults = { serviceMs: pick([0, 10, 60]), slow: pick([0.05, 0.2, 0.4, 0.1, 0]) }
    await scenario(
      setup,
      async ({ user, time, downstream }) => {
        void user.submit(items(pick([6, 20, 60, 200], seed >> 2), (id) => ({ host: `h${id % pick([2, 3, 50])}` })))
        await time.sleep((seed * 53) % 900)
        const id = await user.submit(
          items(20, (at) => ({ host: at < 10 ? 'held' : 'open' })),
          { concurrency: 4 },
        )
        await time.sleep(40_000)
        expect(
          downstream.named('get', id).filter(({ index }) => index >= 10),
          `seed ${seed}`,
        ).toHaveLength(10)
        const { waitingOn } = await user.must('getJob', { id })
        expect(waitingOn, `seed ${seed}`).toMatchObject([{ reason: 'retryAfter' }])
      },
      { seed, faults, coldStartMs: (seed * 137) % 1200 },
    )
  }
})
