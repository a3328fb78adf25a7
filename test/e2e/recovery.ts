import { expect } from 'vitest'
import { type Call, peakOf, range } from '../support/index.js'
import { stepsByItem } from './walks.js'

/** Of the pipeline "limited". */
export const LIMIT = 3
export const RESUME_WITHIN_MS = 3000 + 10_000

/** Judges the calls of a job whose workers were killed `crashes` times. */
export function expectSoundRecovery(
  calls: readonly Call[],
  { count, steps }: { count: number; steps: number },
  crashes = 1,
) {
  const byItem = stepsByItem(calls)
  expect(byItem.map((numbers) => [...new Set(numbers)])).toEqual(range(count).map(() => range(steps)))
  // A step is recorded before the next starts, so only an item's latest step may ever be called again.
  for (const numbers of byItem) expect(numbers).toEqual(numbers.toSorted())
  expect(calls.length - count * steps).toBeLessThanOrEqual(9 * crashes)
  expect(new Set(calls.map(({ headers }) => headers['idempotency-key'])).size).toBe(count * steps)
  // A real service works on after its caller has died.
  const asWorked = calls.map((call) => (call.status ? call : { ...call, end: Math.max(call.end, call.start + 1000) }))
  expect(peakOf(asWorked)).toBe(LIMIT)
}
