import { stepping } from './stepping.js'

export default stepping({ concurrency: 12, itemsPerWorker: 3 })
