import { stepping } from './stepping.js'

// It loads at synth, as a module does that needs something only the deployed function lacks.
if (process.env.AWS_LAMBDA_FUNCTION_NAME) throw new TypeError('DATABASE_URL is not set')

export default stepping({})
