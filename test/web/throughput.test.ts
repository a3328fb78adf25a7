import { expect, test } from 'vitest'
import { spansOf } from '../../lib/web/app/throughput.js'

test.each([
  ['a steady job', 'running', 30, { 0: 0, 1000: 10, 2000: 30 }, 2500, [10, 20]],
  ['a stall, drawn to the present', 'paused', 10, { 0: 0, 1000: 10 }, 60_000, [10, 0]],
  ['a burst just after a sample', 'running', 20, { 0: 0, 1995: 10, 2000: 20 }, 2000, [10]],
  ['a cancel of a million', 'cancelled', 10, { 0: 0, 1000: 10, 2000: 1e6 }, 60_000, [10, 0]],
  ['a job with one sample', 'running', 0, { 0: 0 }, 100, []],
])('the chart of %s', (_name, status, succeeded, samples, now, rates) => {
  const progress = Object.entries(samples).map(([at, ended]) => ({ at: new Date(+at).toISOString(), ended }))
  const job = { status, progress, counts: { succeeded, skipped: 0, failed: 0 } }
  expect(spansOf(job, now).map(({ rate }) => rate)).toEqual(rates)
})
