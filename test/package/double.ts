import { definePipeline } from 'cdk-sluice'
import { z } from 'zod'

export default definePipeline({
  input: z.object({ id: z.string(), n: z.number() }),
  async run({ n }, { step, files }) {
    const doubled: number = await step('double', () => 2 * n)
    const { bytes } = await step('save', () => files.put('doubled.txt', String(doubled)))
    return { doubled, bytes }
  },
})
