import { describe, expect } from 'vitest'
import { until } from '../../support/index.js'
import { ended, stack, test } from './stack.js'

describe.concurrent("a pipeline's concurrency", () => {
  test('lets a small job past huge ones, is shared evenly, and goes to whoever can use it', async ({ scene }) => {
    const { api } = stack
    const submit = (name: string, count: number) => api.submit('narrow', scene.scripts(count, [{ name, ms: 500 }]))
    const count = (path: string) => scene.calls(path).length
    const first = await submit('first', 10_000)
    await until(() => scene.open().length === 6)
    const second = await submit('second', 10_000)
    expect((await ended(await submit('small', 3))).status).toBe('succeeded')

    await until(() => scene.open('/first').length === 3 && scene.open('/second').length === 3)
    const before = { all: count(''), first: count('/first') }
    await until(() => count('') >= before.all + 36)
    const share = (count('/first') - before.first) / (count('') - before.all)
    expect(Math.abs(share - 0.5)).toBeLessThan(0.2)

    await api.call('PATCH', `/v1/jobs/${first.id}`, { concurrency: 1 })
    await until(() => scene.open('/second').length === 5)
    await Promise.all([first, second].map(({ id }) => api.control(id, 'cancel')))
    expect(scene.peak()).toBe(6)
  })
})
