import { definePipeline } from 'cdk-sluice'
import { call } from './stepping.js'

/** With default settings, so a lease covers a step of a minute. */
export default definePipeline({
  run: ({ id, url, crashes }: { id: string; url: string; crashes?: true }, { step }) =>
    step('work', async (context) => {
      await call(`${url}?key=${id}&ms=${crashes ? 0 : 200}`, context)
      if (crashes) process.kill(process.pid, 'SIGKILL')
    }),
})
