import { definePipeline } from 'cdk-sluice'
import { call, type Work } from '../work.js'

export default definePipeline({
  concurrency: 100,
  async run(work: Work, { step }): Promise<string> {
    if (work.steps === 1 && !work.inStep) return call(work)
    let value = ''
    for (let at = 0; at < work.steps; at++) value = await step(`call ${at}`, () => call(work, at))
    return value
  },
})
