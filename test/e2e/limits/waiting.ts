import { describe, expect } from 'vitest'
import { MAX_IDLE_MS } from '../../../lib/engine/timing.js'
import { range, until } from '../../support/index.js'
import { HOUR_MS, inMs, keysOf, putOff, waitsFor } from '../scenes.js'
import { ended, jobWhen, stack, test } from './stack.js'

const workers = () => stack.probe.workers('quiet').length

async function expectNoDeadLetter() {
  expect(await stack.probe.deadLetterQueue('quiet').depth()).toEqual({ ready: 0, inFlight: 0, delayed: 0 })
  // The sweeper empties that queue, and says so.
  expect(stack.logs.filter((line) => line.includes('dead-lettered'))).toEqual([])
}

describe.concurrent('waiting keeps no worker and uses no attempt', () => {
  test.sequential('behind a full limit', async ({ scene }) => {
    const submit = (name: string, count: number) =>
      stack.api.submit('quiet', scene.scripts(count, [{ name, limit: 'one' }]))
    const release = scene.hold('/holder')
    await submit('holder', 1)
    await until(() => scene.open().length === 1)
    const job = await submit('waiter', 200)
    await jobWhen(job, (seen) => waitsFor('limit')(seen) && seen.counts.running === 0 && workers() === 1)
    const parkedAt = Date.now()
    await until(() => Date.now() > parkedAt + MAX_IDLE_MS)
    expect((await stack.api.job(job.id)).counts.running).toBe(0)
    release()

    // The holder's lease lasts over ten minutes, so only a call from it can wake the job in time.
    await ended(job)
    expect((await stack.api.items(job.id)).map(({ status, attempts }) => `${status} ${attempts}`)).toEqual(
      range(200).map(() => 'succeeded 1'),
    )
    expect(keysOf(scene.calls('/waiter'))).toEqual(range(200))
    expect(scene.peak()).toBe(1)
    await expectNoDeadLetter()
  })

  test.sequential('for a backoff, a schedule, and an item put off 20 times', async ({ scene }) => {
    const { api } = stack
    scene.answer('/later', ({ nth }, response) => putOff(response, nth < 20 ? 10 : HOUR_MS))
    const backoff = await api.submit('quiet', scene.scripts(1, [{ name: 'flaky', fail: 1 }]))
    const [script] = scene.scripts(1, [{ name: 'scheduled' }])
    const schedule = await api.submit('quiet', [{ ...script, at: inMs(HOUR_MS) }], { notBeforeField: 'at' })
    const putOffJob = await api.submit('quiet', scene.scripts(1, [{ name: 'later' }]))
    await until(() => scene.calls('/later').length === 20)
    await jobWhen(backoff, waitsFor('backoff'))
    await jobWhen(schedule, waitsFor('schedule'))
    await jobWhen(putOffJob, waitsFor('retryAfter'))
    await until(() => workers() === 0)

    expect(await api.items(backoff.id)).toMatchObject([{ status: 'pending', attempts: 1, error: { step: 'flaky' } }])
    expect(await api.items(schedule.id)).toMatchObject([{ status: 'pending', attempts: 0 }])
    expect(await api.items(putOffJob.id)).toMatchObject([{ status: 'pending', attempts: 0 }])
    expect(scene.calls()).toHaveLength(21)
    await expectNoDeadLetter()
  })
})
