import { describe, expect, it } from 'vitest'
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
