import { describe, expect } from 'vitest'
import { range } from '../../support/index.js'
import { HOUR_MS, inMs, keysOf } from '../scenes.js'
import { ended, finalItems, stack, test } from './stack.js'

const failingWhen = (fails: (index: number) => boolean) => (index: number) => [
  { name: 'call', status: fails(index) ? 400 : 200 },
]

describe.concurrent('deadlineMs', () => {
  test('cuts running steps off, keeps what has finished, and never comes early', async ({ scene }) => {
    scene.hold(({ key }) => Number(key) >= 3)
    const inputs = scene.scripts(20, [{ name: 'call' }])
    const job = await ended(await stack.api.submit('wide', inputs, { deadlineMs: 6000, concurrency: 4 }))
    expect(job).toMatchObject({ status: 'expired', stopReason: { code: 'deadline' }, counts: { failed: 0 } })
    expect(Date.parse(job.finishedAt) - Date.parse(job.createdAt)).toBeGreaterThanOrEqual(6000)
    // How many had time to finish depends on the machine. Those answered well before the deadline must be kept.
    const early = scene.calls(({ status, end }) => status === 200 && end < Date.parse(job.createdAt) + 3000)
    const kept = (await finalItems(job)).filter(({ status }) => status === 'succeeded').map(({ index }) => index)
    expect(kept).toEqual(expect.arrayContaining(keysOf(early)))
    expect([0, 1, 2]).toEqual(expect.arrayContaining(kept))
  })

  test('also ends a job that is open, paused or wholly waiting', async ({ scene }) => {
    const { api } = stack
    const waiting = [{ ...scene.scripts(1, [{ name: 'call' }])[0], at: inMs(HOUR_MS) }]
    const options = { deadlineMs: 4000, notBeforeField: 'at' }
    const jobs = [
      await api.submit('wide', [], { ...options, sealed: false }),
      await api.submit('wide', waiting, options),
    ]
    const paused = await api.submit('wide', waiting, { ...options, deadlineMs: 8000 })
    await api.request('POST', `/v1/jobs/${paused.id}/pause`)
    for (const job of [...jobs, paused]) {
      expect(await ended(job)).toMatchObject({ status: 'expired', counts: { cancelled: job.counts.total } })
    }
    expect(scene.calls()).toEqual([])
  })
})

describe.concurrent('a failure rule', () => {
  test('stopAfterFailures 1 starts no item after the first failure', async ({ scene }) => {
    const inputs = scene.scripts(
      100,
      failingWhen((index) => index >= 5),
    )
    const job = await ended(await stack.api.submit('wide', inputs, { stopAfterFailures: 1, concurrency: 1 }))
    expect(job).toMatchObject({
      status: 'failed',
      stopReason: { code: 'stopAfterFailures' },
      counts: { succeeded: 5, failed: 1, cancelled: 94 },
      failures: [{ name: 'PermanentError', message: 'The server answered 400', step: 'call', count: 1 }],
    })
    await finalItems(job)
    expect(keysOf(scene.calls())).toEqual(range(6))
  })

  test('stopAfterFailures counts items and not attempts, across workers', async ({ scene }) => {
    const inputs = scene.scripts(200, (index) => [{ name: 'call', ms: 50, fail: index % 3 === 2 ? 2 : 1 }])
    const job = await ended(await stack.api.submit('wide', inputs, { stopAfterFailures: 4, concurrency: 8 }))
    expect(job).toMatchObject({ status: 'failed', stopReason: { code: 'stopAfterFailures' } })
    const failed = (await finalItems(job)).filter(({ status }) => status === 'failed')
    expect(failed.length).toBeGreaterThanOrEqual(4)
    for (const { index, attempts } of failed) expect([index % 3, attempts]).toEqual([2, 2])
    expect(job.counts.cancelled).toBeGreaterThan(0)
  })

  test('stopAtFailureRate stops past its share of the last outcomes, and not at it', async ({ scene }) => {
    const inputs = scene.scripts(
      100,
      failingWhen((index) => index % 2 === 1 || index >= 30),
    )
    const stopAtFailureRate = { percent: 50, of: 10 }
    const job = await ended(await stack.api.submit('wide', inputs, { stopAtFailureRate, concurrency: 1 }))
    expect(job).toMatchObject({
      status: 'failed',
      stopReason: { code: 'stopAtFailureRate', message: expect.stringContaining('6 of the last 10') },
      counts: { succeeded: 15, failed: 16, cancelled: 69 },
    })
    await finalItems(job)
  })

  test.for([
    [undefined, 'failed', null],
    [3, 'succeeded', null],
    [4, 'failed', { code: 'minSuccesses' }],
  ] as const)('minSuccesses %s makes 3 of 5 a job that %s', async ([minSuccesses, status, stopReason], { scene }) => {
    const inputs = scene.scripts(
      5,
      failingWhen((index) => index < 2),
    )
    expect(await ended(await stack.api.submit('wide', inputs, { minSuccesses, concurrency: 4 }))).toMatchObject({
      status,
      stopReason,
      counts: { succeeded: 3, failed: 2 },
    })
  })
})
