import { expect } from 'vitest'
import type { Call } from '../support/index.js'
import { startOf } from './scenes.js'

/** The period is long, so that the engine's margin of a few percent covers a busy machine's jitter. */
export const RATE = { count: 20, perMs: 4000 }

function mostWithin(ms: number, calls: readonly Call[]) {
  const starts = calls.map(startOf)
  return Math.max(...starts.map((from) => starts.filter((start) => start >= from && start < from + ms).length))
}

export function expectPaced(calls: readonly Call[]) {
  expect(mostWithin(RATE.perMs, calls)).toBeLessThanOrEqual(RATE.count)
  // Spaced evenly, and not a period's worth at its start.
  expect(mostWithin(RATE.perMs / 4, calls)).toBeLessThanOrEqual(RATE.count / 4 + 1)
}
