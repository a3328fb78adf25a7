import { definePipeline, PermanentError } from 'cdk-sluice'
import { z } from 'zod'
import { call } from './stepping.js'

export default definePipeline({
  input: z.object({ id: z.string(), url: z.url(), failures: z.number().default(0) }),
  backoff: { initialMs: 50 },
  async run({ id, url, failures }, { step, skip, log }) {
    await step('first', (context) => call(`${url}/first?key=${id}`, context))
    if (id === 'skips') return skip('not wanted')
    if (id === 'gives up') throw new PermanentError('never again')
    if (id === 'logs') log.warn('Look at this', { colour: 'red' })
    const second = `${url}/second?key=${id}&fail=${failures}`
    return step('second', (context) => call(second, context), id === 'hangs' ? { timeoutMs: 2000 } : {})
  },
})
