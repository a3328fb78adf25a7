import { stepping } from './stepping.js'

export default stepping({
  concurrency: 9,
  itemsPerWorker: 3,
  timeoutMs: 3000,
  maxAttempts: 1,
  limits: { service: { concurrency: 3 } },
})
