import { stepping } from './stepping.js'

export default stepping({})
