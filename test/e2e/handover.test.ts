import { describe, expect, test } from 'vitest'
import { range } from '../support/index.js'
import { stepsByItem, useStack, walks } from './walks.js'

const WORKER_TIMEOUT_MS = 10_000

const stack = useStack(['brief'], WORKER_TIMEOUT_MS / 1000)

describe.concurrent('work that outlasts the worker timeout', () => {
  test.each([
    { name: 'a job of many items', path: '/many', count: 100, steps: 3, ms: 400, concurrency: 4, times: 3 },
    { name: 'one item of many steps', path: '/one', count: 1, steps: 40, ms: 500, concurrency: 1, times: 2 },
  ])('$name finishes, with each step run once and in order', async ({ path, count, steps, ms, concurrency, times }) => {
    const { api, downstream, probe } = stack
    const { job, items } = await api.run('brief', walks(count, downstream.url + path, { steps, ms }), { concurrency })

    const calls = downstream.calls(path)
    expect(calls.at(-1).end - calls[0].start).toBeGreaterThan(times * WORKER_TIMEOUT_MS - 100)
    expect(job).toMatchObject({ status: 'succeeded', counts: { total: count, succeeded: count } })
    expect(stepsByItem(calls)).toEqual(range(count).map(() => range(steps)))
    expect(calls.filter(({ status }) => status !== 200)).toEqual([])
    expect(downstream.peak(path)).toBe(concurrency)
    expect(items.filter(({ attempts }) => attempts !== 1)).toEqual([])
    expect(probe.killed()).toEqual([])
  })
})
