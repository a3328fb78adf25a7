import { defineConfig } from 'vitest/config'
import base from '../../vitest.config.js'

export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ['test/browser/*.test.ts'],
    exclude: [],
    maxWorkers: 1,
    expect: { poll: { timeout: 60_000, interval: 100 } },
  },
})
