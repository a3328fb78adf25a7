import { vi } from 'vitest'
import { RATE } from '../pacing.js'
import { HOUR_MS, useScenes } from '../scenes.js'

vi.setConfig({ maxConcurrency: 4 })

export const { test, stack, jobWhen, ended } = useScenes(() => ({
  // A job's concurrency chooses its number of workers. Each test has named limits of its own.
  wide: {
    concurrency: 200,
    itemsPerWorker: 4,
    limits: {
      three: { concurrency: 3 },
      one: { concurrency: 1 },
      slow: { concurrency: 1 },
      paced: { rate: RATE },
      endless: {},
    },
  },
  hosts: { concurrency: 16, itemsPerWorker: 4, group: { concurrency: 2 } },
  tenants: { concurrency: 100, group: { rate: RATE } },
  narrow: { concurrency: 6, itemsPerWorker: 3 },
  // Exactly two workers, so that a hold must cross from one to the other.
  pair: { concurrency: 4, itemsPerWorker: 2, limits: { touchy: { concurrency: 4 } } },
  lone: {},
  // Its tests count workers, so they run one by one.
  quiet: { timeoutMs: 600_000, limits: { one: { concurrency: 1 } }, backoff: { initialMs: HOUR_MS } },
}))
