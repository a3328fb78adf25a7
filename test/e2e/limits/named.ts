import { describe, expect } from 'vitest'
import { range, until } from '../../support/index.js'
import { keysOf, waitsFor } from '../scenes.js'
import { workersIn } from '../walks.js'
import { ended, jobWhen, stack, test } from './stack.js'

describe.concurrent('a named limit', () => {
  test.for([
    ['one', 1],
    ['three', 3],
  ] as const)('of %s is reached and never passed, by two jobs of two workers', async ([limit, size], { scene }) => {
    const release = scene.hold()
    const submit = (name: string) =>
      stack.api.submit('wide', scene.scripts(12, [{ name, limit, ms: 30 }]), { concurrency: 8 })
    const jobs = await Promise.all([submit('a'), submit('b')])
    await until(() => scene.open().length >= size)
    for (const job of jobs) {
      const { waitingOn } = await jobWhen(job, waitsFor('limit'))
      expect(waitingOn).toContainEqual(expect.objectContaining({ reason: 'limit', limit }))
    }
    release()

    for (const job of jobs) expect((await ended(job)).counts.succeeded).toBe(12)
    expect(scene.peak()).toBe(size)
    expect([keysOf(scene.calls('/a')), keysOf(scene.calls('/b'))]).toEqual([range(12), range(12)])
    expect(workersIn(scene.calls()).size).toBeGreaterThan(1)
  })

  test('on a later step holds back the earlier ones', async ({ scene }) => {
    const release = scene.hold('/write')
    const steps = [{ name: 'read' }, { name: 'write', limit: 'slow' }]
    const job = await stack.api.submit('wide', scene.scripts(16, steps), { concurrency: 4 })
    await jobWhen(job, waitsFor('limit'))
    await until(() => scene.calls('/read').length >= 4)
    release()

    expect((await ended(job)).counts.succeeded).toBe(16)
    let readAhead = 0
    for (const { path } of scene.calls()) {
      readAhead += path.endsWith('/read') ? 1 : -1
      expect(readAhead).toBeLessThanOrEqual(4)
    }
  })
})
