import { describe, expect } from 'vitest'
import { range, until } from '../../support/index.js'
import { startOf } from '../scenes.js'
import { ended, finalItems, stack, test } from './stack.js'

describe.concurrent('a worker that is lost', () => {
  test('in an undo leaves it to another, which waits for the permit to run out', async ({ scene }) => {
    const release = scene.hold('/undo/pay')
    const inputs = scene.scripts(1, [
      { name: 'book', undo: {} },
      { name: 'pay', limit: 'one', undo: {} },
      { name: 'pack', undo: {} },
      { name: 'ship', status: 400 },
    ])
    const submitted = await stack.api.submit('brief', inputs)
    const cut = await until(() => scene.open('/undo/pay')[0])
    process.kill(Number(cut.headers.worker), 'SIGKILL')
    release()
    const rival = await stack.api.submit('brief', [
      { ...inputs[0], id: 'rival', steps: [{ name: 'rival', limit: 'one' }] },
    ])

    expect(await finalItems(await ended(submitted))).toMatchObject([{ status: 'failed', error: { step: 'ship' } }])
    expect((await ended(rival)).status).toBe('succeeded')
    expect(scene.trail(0).slice(4)).toEqual(['undo/pack', 'undo/pay', 'undo/pay', 'undo/book'])
    const [, again] = scene.calls('/undo/pay')
    expect(again.headers['idempotency-key']).toBe(cut.headers['idempotency-key'])
    // The service may work on the dead worker's call for as long as the step's timeout.
    for (const call of [again, ...scene.calls('/rival')]) expect(startOf(call)).toBeGreaterThan(startOf(cut) + 3000)
  })

  test('and wakes after its job was cancelled and retried changes nothing', async ({ scene }) => {
    const answerStale = scene.hold(({ path, nth }) => path.endsWith('/first') && nth === 1)
    const answerFresh = scene.hold('/second')
    scene.answer('/first', ({ nth }, response) => response.writeHead(nth === 1 ? 400 : 200).end())
    const { id } = await stack.api.submit('frozen', scene.scripts(3, [{ name: 'first' }, { name: 'second' }]))
    await until(() => scene.open().length === 3)
    const stale = Number(scene.calls()[0].headers.worker)
    process.kill(stale, 'SIGSTOP')
    answerStale()
    await stack.api.control(id, 'cancel')
    expect((await ended({ id })).counts.cancelled).toBe(3)

    await stack.api.control(id, 'retry')
    await until(() => scene.calls('/second').length >= 3)
    const wokenAt = Date.now()
    process.kill(stale, 'SIGCONT')
    await until(() => !stack.probe.workers('frozen').includes(stale))
    answerFresh()

    const job = await ended({ id })
    expect(job).toMatchObject({ status: 'succeeded', counts: { succeeded: 3 }, failures: [] })
    await finalItems(job)
    expect(scene.calls((call) => call.path.endsWith('/first') && startOf(call) >= wokenAt)).toEqual([])
    expect(range(3).map((index) => scene.trail(index).slice(0, 3))).toEqual(
      range(3).map(() => ['first', 'first', 'second']),
    )
  })
})
