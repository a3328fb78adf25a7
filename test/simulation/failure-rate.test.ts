import { expect, test } from 'vitest'
import { PermanentError } from '../../lib/pipeline/index.js'
import { items, scenario } from './scenario.js'

// Every other item fails, so the job sits at its limit, and any two outcomes counted out of turn would stop it early.
test.each([1, 2, 3, 4, 5, 6, 7, 8])('stopAtFailureRate counts outcomes in order across pages, seed %i', (seed) =>
  scenario(
    {
      concurrency: 200,
      itemsPerWorker: 4 * (1 + (seed % 3)),
      run: ({ id }, { call }) =>
        call('get', 5, undefined, () => {
          if (id % 2 === 1 || id >= 60) throw new PermanentError('refused')
        }),
    },
    async ({ user }) => {
      const id = await user.submit(items(100), { concurrency: 1, stopAtFailureRate: { percent: 50, of: 10 } })
      expect((await user.ended(id)).counts).toMatchObject({ succeeded: 30, failed: 31, cancelled: 39 })
    },
    { seed, faults: { slow: 0.1 } },
  ),
)
