import type { ServerResponse } from 'node:http'
import { describe, expect } from 'vitest'
import { MAX_DEFERRALS } from '../../../lib/engine/item/turn.js'
import { until } from '../../support/index.js'
import { HOUR_MS, NEWS_MS, putOff, startOf, waitsFor } from '../scenes.js'
import { workersIn } from '../walks.js'
import { ended, jobWhen, stack, test } from './stack.js'

describe.concurrent('a RetryAfterError', () => {
  test("holds back its step's limit in every job, and uses no attempt", async ({ scene }) => {
    const delayMs = 6000
    const submit = (name: string) =>
      stack.api.submit('pair', scene.scripts(6, [{ name, limit: 'touchy' }]), { concurrency: 2 })
    let refused: ServerResponse | undefined
    scene.answer('/a', (_call, response) => {
      if (refused) response.end()
      else refused = response
    })
    const release = scene.hold(({ path, key }) => !(path.endsWith('/a') && key === '0'))
    const jobs = await Promise.all([submit('a'), submit('b')])
    await until(() => refused && scene.open().length === 4)
    expect(workersIn(scene.open()).size).toBe(2)
    const refusedAt = Date.now()
    putOff(refused, delayMs)
    await jobWhen(jobs[0], (job) => waitsFor('retryAfter')(job) || Date.now() > refusedAt + delayMs)
    const knownAt = Date.now() + NEWS_MS
    await until(() => Date.now() > knownAt)
    release()

    for (const job of jobs) {
      expect((await ended(job)).counts.succeeded).toBe(6)
      expect((await stack.api.items(job.id)).map(({ attempts }) => attempts)).toEqual([1, 1, 1, 1, 1, 1])
    }
    expect(scene.calls()).toHaveLength(13)
    expect(scene.calls((call) => startOf(call) < refusedAt + delayMs)).toHaveLength(4)
  })

  test("holds back the item's group where the step has no limit, and no other group", async ({ scene }) => {
    const host = (group: string, count: number) => scene.scripts(count, [{ name: group }], { group })
    scene.answer('/cross', (_call, response) => putOff(response, HOUR_MS))
    const job = await stack.api.submit('hosts', [...host('cross', 10), ...host('calm', 10)], { concurrency: 4 })
    await jobWhen(job, (seen) => seen.counts.succeeded === 10 && waitsFor('retryAfter')(seen))
    expect(scene.calls('/cross').length).toBeLessThanOrEqual(2)
    await stack.api.control(job.id, 'cancel')
    expect((await ended(job)).counts).toMatchObject({ succeeded: 10, cancelled: 10, failed: 0 })
  })

  test('holds back the job where there is no group either, and no other job', async ({ scene }) => {
    const submit = (name: string) => stack.api.submit('lone', scene.scripts(5, [{ name }]), { concurrency: 1 })
    scene.answer('/cross', (_call, response) => putOff(response, HOUR_MS))
    const job = await submit('cross')
    const { waitingOn } = await jobWhen(job, waitsFor('retryAfter'))
    expect(Date.parse(waitingOn[0].until)).toBeGreaterThanOrEqual(startOf(scene.calls()[0]) + HOUR_MS)
    expect((await ended(await submit('calm'))).status).toBe('succeeded')
    expect(scene.calls('/cross')).toHaveLength(1)
  })

  test('without end fails its item at the bound', async ({ scene }) => {
    scene.answer('', (_call, response) => putOff(response, 0))
    const job = await ended(await stack.api.submit('wide', scene.scripts(1, [{ name: 'call', limit: 'endless' }])))
    expect(await stack.api.items(job.id)).toMatchObject([
      { status: 'failed', attempts: 3, error: { name: 'RetryAfterError', step: 'call' } },
    ])
    expect(scene.calls()).toHaveLength(MAX_DEFERRALS + 3)
  })
})
