import { describe, expect } from 'vitest'
import { range } from '../../support/index.js'
import { HOUR_MS, inMs, keysOf, startOf, waitsFor } from '../scenes.js'
import { ended, jobWhen, stack, test } from './stack.js'

describe.concurrent('notBeforeField', () => {
  test('starts no item before its time, in whatever order the times come', async ({ scene }) => {
    const inputs = scene
      .scripts(60, [{ name: 'call' }])
      .map((script, index) => ({ ...script, at: inMs(1000 + ((index * 131) % 60) * 70) }))
    const job = await stack.api.submit('wide', inputs, { notBeforeField: 'at', concurrency: 8 })
    expect((await ended(job)).counts.succeeded).toBe(60)
    expect(keysOf(scene.calls())).toEqual(range(60))
    expect(scene.calls((call) => startOf(call) < Date.parse(inputs[Number(call.key)].at))).toEqual([])
  })

  test('takes a time in the past as now, honours zones, and lets due items pass one that is days away', async ({
    scene,
  }) => {
    const farAt = inMs(72 * HOUR_MS)
    const inZone = (ms: number, zone: string) => inMs(ms).replace('Z', zone)
    const times = [farAt, '1969-07-20T20:17:00Z', inZone(4 * HOUR_MS, '+05:30'), inZone(0, '-11:00'), inMs(1500)]
    const inputs = scene.scripts(5, [{ name: 'call' }]).map((script, index) => ({ ...script, at: times[index] }))
    const job = await stack.api.submit('lone', inputs, { notBeforeField: 'at', concurrency: 1 })
    const waiting = await jobWhen(job, (seen) => seen.counts.succeeded === 3 && waitsFor('schedule')(seen))
    expect(waiting.waitingOn).toMatchObject([{ until: new Date(times[3]).toISOString() }])
    expect(keysOf(scene.calls())).toEqual([1, 2, 4])
  })
})
