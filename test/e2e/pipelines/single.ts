import { stepping } from './stepping.js'

export default stepping({ concurrency: 40, itemsPerWorker: 1, timeoutMs: 120_000 })
