import { stepping } from './stepping.js'

export default stepping({ concurrency: 8, timeoutMs: 2000 })
