import { describe, expect } from 'vitest'
import { range, until } from '../../support/index.js'
import { expectProblem, keysOf } from '../scenes.js'
import { ended, finalItems, post, stack, test } from './stack.js'

describe.concurrent('retry', () => {
  test('runs failed items again from the steps that stand, with fresh attempts', async ({ scene }) => {
    const inputs = scene.scripts(6, (index) => [
      { name: 'look' },
      { name: 'book', undo: {} },
      { name: 'ship', fail: [0, 3, 9][index % 3] },
    ])
    const first = await ended(await stack.api.submit('wide', inputs, { concurrency: 8 }))
    expect(first.counts).toMatchObject({ succeeded: 2, failed: 4 })
    expect(await stack.api.control(first.id, 'retry')).toMatchObject({
      status: 'running',
      finishedAt: null,
      retries: 1,
      counts: { succeeded: 2, failed: 0 },
    })

    const second = await ended(first)
    expect(second).toMatchObject({ counts: { succeeded: 4, failed: 2 }, failures: [{ count: 2 }] })
    const items = await finalItems(second)
    expect(items[1]).toMatchObject({ status: 'succeeded', attempts: 2 })
    expect(items[1]).not.toHaveProperty('error')
    const run = ['book', 'ship', 'ship']
    const trails = [
      ['look', 'book', 'ship'],
      ['look', ...run, 'undo/book', ...run],
      ['look', ...run, 'undo/book', ...run, 'undo/book'],
    ]
    expect(range(6).map(scene.trail)).toEqual(range(6).map((index) => trails[index % 3]))
    const keysFor = (path: string) =>
      new Set(scene.calls(path).flatMap(({ key, headers }) => (key === '1' ? [headers['idempotency-key']] : [])))
    // A step that was undone is new work to the service.
    expect([keysFor('/ship').size, keysFor('/book').size]).toEqual([1, 2])
  })

  test('twice at once, after a cancel, runs each cancelled item once', async ({ scene }) => {
    const release = scene.hold(({ path, key }) => path.endsWith('/second') && Number(key) >= 5)
    const inputs = scene.scripts(16, [{ name: 'first' }, { name: 'second' }])
    const { id } = await stack.api.submit('wide', inputs, { concurrency: 4 })
    await until(() => scene.calls('/second').length === 9)
    await stack.api.control(id, 'cancel')
    const cancelled = await ended({ id })
    const before = scene.calls('/second').length

    const answers = await Promise.all([post(id, 'retry'), post(id, 'retry')])
    for (const answer of answers) if (answer.status !== 200) expectProblem(answer, 409, /still running/)
    release()
    const job = await ended({ id })
    expect(job).toMatchObject({ status: 'succeeded', retries: 1, stopReason: null, counts: { succeeded: 16 } })
    await finalItems(job)
    expect(keysOf(scene.calls('/first'))).toEqual(range(16))
    expect(scene.calls('/second')).toHaveLength(before + cancelled.counts.cancelled)
  })
})
