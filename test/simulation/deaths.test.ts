import { expect, test } from 'vitest'
import { ranIn, workerIdOf } from '../../lib/engine/roster/worker-id.js'
import { items, type Setup, scenario } from './scenario.js'
import { peakOf } from './world/downstream.js'
import { START } from './world/time.js'

const CULPRIT = 77

const crashing =
  (limit?: string): Setup['run'] =>
  ({ id }, { call, crash }) =>
    call('get', id === CULPRIT ? 10 : 200, limit, () => id === CULPRIT && crash())

test('where Lambda reports deaths, an item that crashes its worker fails within a minute, and alone', async () => {
  const { seconds, failed, counts } = await scenario(
    { run: crashing() },
    async ({ user, time }) => {
      const id = await user.submit(items(500))
      const { counts } = await user.ended(id)
      return { counts, seconds: (time.now - START) / 1000, failed: await user.items(id, { status: 'failed' }) }
    },
    { reportsDeathsAfterMs: 1000, coldStartMs: 500 },
  )
  expect(counts).toMatchObject({ succeeded: 499, failed: 1 })
  expect(failed).toMatchObject([{ index: CULPRIT, attempts: 3, error: { name: 'WorkerCrashed' } }])
  expect(seconds).toBeLessThan(60)
})

test.each([
  ["the pipeline's concurrency", { concurrency: 4 }, {}, undefined],
  ["the job's concurrency", {}, { concurrency: 4 }, undefined],
  ['a named limit', { limits: { vendor: { concurrency: 4 } } }, {}, 'vendor'],
  ['a group', { group: { concurrency: 4, by: () => 'one' } }, {}, undefined],
])('a reported death does not free %s, as the service may work on', async (_, settings, options, limit) => {
  const calls = await scenario(
    { ...settings, run: (_input, { call }) => call('get', 50_000, limit) },
    async (world) => {
      const id = await world.user.submit(items(8), options)
      await world.time.sleep(2000)
      world.workers[0].process.kill()
      await world.user.ended(id)
      return world.downstream.calls
    },
    { reportsDeathsAfterMs: 0 },
  )
  expect([calls.length, peakOf(calls)]).toEqual([12, 4])
})

test('a late report is not taken for the next delivery of the same message', () => {
  const [first, next] = [workerIdOf('same', START), workerIdOf('same', START + 24_000)]
  const other = workerIdOf('other', START)
  expect([first, next, other].map((worker) => ranIn(worker, 'same', START + 4000))).toEqual([true, false, false])
})
