import { describe, expect } from 'vitest'
import { range, until } from '../support/index.js'
import { expectPaced, RATE } from './pacing.js'
import { keysOf, NEWS_MS, startOf, useScenes } from './scenes.js'

// An invocation starts steps for its first four seconds, and then hands over.
const WORKER_TIMEOUT_SECONDS = 10
const timeoutMs = 4000

const { test, stack, ended } = useScenes(
  () => ({ pausing: { timeoutMs }, other: { timeoutMs, limits: { paced: { rate: RATE } } } }),
  WORKER_TIMEOUT_SECONDS,
)

const names = range(8).map((number) => `step${number}`)

describe.concurrent('across a handover', () => {
  test('a rate has no burst', async ({ scene }) => {
    const job = await stack.api.submit('other', scene.scripts(40, [{ name: 'call', limit: 'paced' }]))
    expect((await ended(job)).counts.succeeded).toBe(40)
    expect(keysOf(scene.calls())).toEqual(range(40))
    expectPaced(scene.calls())
  })

  test('undos go on, newest first and once each', async ({ scene }) => {
    const steps = [...names.map((name) => ({ name, undo: { ms: 800 } })), { name: 'last', status: 400 }]
    const job = await ended(await stack.api.submit('other', scene.scripts(3, steps)))
    const trail = [...names, 'last', ...names.toReversed().map((name) => `undo/${name}`)]
    expect(range(3).map(scene.trail)).toEqual([trail, trail, trail])
    for (const item of await stack.api.items(job.id)) expect(item).not.toHaveProperty('undoErrors')
  })

  test('a pause holds, and resume repeats nothing', async ({ scene }) => {
    const steps = names.map((name) => ({ name, ms: 1000 }))
    const { id } = await stack.api.submit('pausing', scene.scripts(3, steps), { sealed: false })
    await until(() => scene.calls('/step3').length > 0)
    await stack.api.control(id, 'pause')
    const knownAt = Date.now() + NEWS_MS
    await until(() => Date.now() > knownAt && stack.probe.workers('pausing').length === 0)
    const recorded = (await stack.api.items(id)).flatMap((item) => item.steps)
    expect(recorded).toHaveLength(scene.calls().length)
    expect(scene.calls((call) => startOf(call) > knownAt)).toEqual([])

    await stack.api.control(id, 'resume')
    await stack.api.control(id, 'seal')
    expect((await ended({ id })).status).toBe('succeeded')
    expect(range(3).map(scene.trail)).toEqual([names, names, names])
  })
})
