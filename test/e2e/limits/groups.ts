import { describe, expect } from 'vitest'
import { range, until } from '../../support/index.js'
import { keysOf } from '../scenes.js'
import { ended, jobWhen, stack, test } from './stack.js'

describe.concurrent('a group', () => {
  test('that is full holds up no other, and is never passed by two jobs', async ({ scene }) => {
    const host = (group: string, count: number) => scene.scripts(count, [{ name: group }], { group })
    const release = scene.hold('/busy')
    const job = await stack.api.submit('hosts', [...host('busy', 300), ...host('other', 5)])
    const rival = await stack.api.submit('hosts', host('busy', 20))
    await jobWhen(job, ({ counts }) => counts.succeeded === 5)
    await until(() => scene.open('/busy').length >= 2)
    expect(scene.calls('/busy')).toHaveLength(2)
    release()

    expect((await ended(job)).counts.succeeded).toBe(305)
    expect((await ended(rival)).counts.succeeded).toBe(20)
    expect(scene.calls('/busy')).toHaveLength(320)
    expect(keysOf(scene.calls('/other'))).toEqual(range(5))
    expect(scene.peak('/busy')).toBe(2)
    expect(scene.peak('/other')).toBeLessThanOrEqual(2)
  })

  test('for each of 600 items does not make them wait for one another', async ({ scene }) => {
    const inputs = scene.scripts(600, []).map((script) => ({ ...script, group: script.id }))
    // At one rate for all, they would take two minutes, which is longer than the wait.
    expect((await ended(await stack.api.submit('tenants', inputs))).counts.succeeded).toBe(600)
  })
})
