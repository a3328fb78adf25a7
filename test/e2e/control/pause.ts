import { describe, expect } from 'vitest'
import { range, until } from '../../support/index.js'
import { expectProblem, NEWS_MS } from '../scenes.js'
import { ended, finalItems, jobWhen, post, stack, test } from './stack.js'

describe.concurrent('pause', () => {
  test('records running steps, then holds no worker and no permit, and resume repeats nothing', async ({ scene }) => {
    const { api, probe } = stack
    const release = scene.hold('/first')
    const { id } = await api.submit('lone', scene.scripts(6, [{ name: 'first' }, { name: 'second' }]))
    await until(() => scene.open().length === 2)
    for (const _ of range(2)) expect((await api.control(id, 'pause')).status).toBe('paused')
    const knownAt = Date.now() + NEWS_MS
    await until(() => Date.now() > knownAt)
    release()
    await until(() => probe.workers('lone').length === 0)

    expect(scene.calls().map(({ status }) => status)).toEqual([200, 200])
    expect((await api.items(id)).map(({ status, steps }) => [status, steps.length])).toEqual(
      [1, 1, 0, 0, 0, 0].map((steps) => ['pending', steps]),
    )
    expect(await api.job(id)).toMatchObject({ counts: { pending: 6 }, waitingOn: [{ reason: 'pause' }] })
    expectProblem(await post(id, 'retry'), 409, /still paused/)

    const releaseOther = scene.hold('/other')
    await api.submit(
      'lone',
      scene.scripts(2, [{ name: 'other' }]).map((script) => ({ ...script, id: 'other' })),
    )
    await until(() => scene.open('/other').length === 2)
    releaseOther()

    for (const _ of range(2)) expect((await api.control(id, 'resume')).status).toBe('running')
    const items = await finalItems(await ended({ id }))
    expect(items.map(({ attempts, index }) => [attempts, scene.trail(index)])).toEqual(
      range(6).map(() => [1, ['first', 'second']]),
    )
  })

  test('then cancel ends the job', async ({ scene }) => {
    const { id } = await stack.api.submit('wide', scene.scripts(500, [{ name: 'call', ms: 200 }]), { concurrency: 2 })
    await jobWhen({ id }, ({ counts }) => counts.succeeded > 0)
    await stack.api.control(id, 'pause')
    await stack.api.control(id, 'cancel')
    expect((await ended({ id })).status).toBe('cancelled')
  })
})

describe.concurrent("a request that makes no sense in the job's state", () => {
  test('gets a 409 that says so, and changes nothing', async () => {
    const { api } = stack
    const job = await api.submit('wide', [])
    for (const action of ['pause', 'resume', 'cancel']) {
      expectProblem(await post(job.id, action), 409, new RegExp(`${action}.*ended as succeeded`))
    }
    expectProblem(await api.request('PATCH', `/v1/jobs/${job.id}`, { concurrency: 1 }), 409, /ended/)
    expectProblem(await api.request('POST', `/v1/jobs/${job.id}/items`, { items: [1] }), 409, /ended/)
    for (const action of ['seal', 'retry'] as const) expect(await api.control(job.id, action)).toEqual(job)

    const open = await api.submit('wide', [], { sealed: false })
    expectProblem(await post(open.id, 'retry'), 409, /still running/)
    expect(await api.job(open.id)).toEqual(open)
  })
})
