// The refusals come first: they count the table's rows, so no job may be running.
import './routes/refusals.js'
import './routes/submit.js'
import './routes/reading.js'
import './routes/sizes.js'
