import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect } from 'vitest'
import { range, until } from '../../support/index.js'
import { expectProblem, NEWS_MS } from '../scenes.js'
import { ended, finalItems, jobWhen, post, stack, test } from './stack.js'

describe.concurrent('undo', () => {
  test("runs newest first, with the step's value, under its limit, and only for items that fail", async ({ scene }) => {
    const inputs = scene.scripts(8, (index) => [
      { name: 'book', limit: 'one', ms: 10, undo: { ms: 20 } },
      { name: 'look' },
      { name: 'pay', undo: {} },
      { name: 'ship', status: index % 2 ? 400 : 200, undo: {} },
    ])
    const items = await finalItems(await ended(await stack.api.submit('wide', inputs, { concurrency: 8 })))
    const forward = ['book', 'look', 'pay', 'ship']
    expect(range(8).map(scene.trail)).toEqual(
      range(8).map((index) => (index % 2 ? [...forward, 'undo/pay', 'undo/book'] : forward)),
    )
    expect(scene.peak(({ path }) => path.endsWith('/book'))).toBe(1)
    for (const { key, body } of scene.calls('/undo/pay')) expect(JSON.parse(body)).toBe(`pay ${key}`)
    expect(items[1]).toMatchObject({
      status: 'failed',
      error: { step: 'ship' },
      steps: [{ name: 'book', undone: true }, { name: 'look' }, { name: 'pay', undone: true }],
    })
  })

  test('is retried, and one that keeps failing is shown and stops no other', async ({ scene }) => {
    const inputs = scene.scripts(1, [
      { name: 'a', undo: { fail: 1 } },
      { name: 'b', undo: { status: 500 } },
      { name: 'c', status: 400 },
    ])
    const [item] = await finalItems(await ended(await stack.api.submit('wide', inputs)))
    expect(scene.trail(0)).toEqual(['a', 'b', 'c', 'undo/b', 'undo/b', 'undo/a', 'undo/a'])
    expect(item).toMatchObject({
      error: { step: 'c' },
      undoErrors: [{ step: 'b', message: 'The server answered 500' }],
    })
  })

  test('runs for the items that a cancel cuts off, and the job ends only after it', async ({ scene }) => {
    scene.hold('/stuck')
    const release = scene.hold('/undo')
    const inputs = scene.scripts(10, [{ name: 'book', undo: {} }, { name: 'stuck' }])
    const { id } = await stack.api.submit('wide', inputs, { concurrency: 3 })
    await until(() => scene.open('/stuck').length === 3)
    await stack.api.control(id, 'cancel')
    await until(() => scene.open('/undo').length === 3)
    expect(await stack.api.job(id)).toMatchObject({ status: 'running', waitingOn: [{ reason: 'stopping' }] })
    expectProblem(await post(id, 'pause'), 409, /stopping/)
    release()

    expect(await ended({ id })).toMatchObject({ status: 'cancelled', counts: { cancelled: 10 } })
    expect(range(10).map(scene.trail)).toEqual(range(10).map((at) => (at < 3 ? ['book', 'stuck', 'undo/book'] : [])))
  })

  test('runs in a new worker for items that were parked when they, or their job, were cancelled', async ({ scene }) => {
    const { api } = stack
    const release = scene.hold('/pay')
    const inputs = scene.scripts(3, [{ name: 'book', undo: {} }, { name: 'pay', undo: {} }, { name: 'never' }])
    const { id } = await api.submit('wide', inputs, { concurrency: 3 })
    await until(() => scene.open('/pay').length === 3)
    await api.control(id, 'pause')
    await sleep(NEWS_MS)
    release()
    await jobWhen({ id }, ({ counts }) => counts.running === 0)
    await api.call('POST', `/v1/jobs/${id}/items/0/cancel`)
    await api.control(id, 'cancel')

    await finalItems(await ended({ id }))
    expect(range(3).map(scene.trail)).toEqual(range(3).map(() => ['book', 'pay', 'undo/pay', 'undo/book']))
  })
})
