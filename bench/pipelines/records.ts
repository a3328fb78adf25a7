import { randomBytes } from 'node:crypto'
import { definePipeline, PermanentError } from 'cdk-sluice'
import { call } from '../work.js'

export interface RecordInput {
  readonly id: number
  readonly port: number
  readonly fails?: true
  readonly text: string
}

/** Random, so that deflating saves no more than it would on real data, and less than on most. */
export const randomText = (length: number): string => randomBytes(length).toString('base64url').slice(0, length)

/** One step, with a result of 100 bytes as JSON. */
export default definePipeline({
  concurrency: 100,
  run: (input: RecordInput, { step }): Promise<string> =>
    step('call', async () => {
      await call({ ...input, ms: 0 })
      if (input.fails) throw new PermanentError('Planned')
      return randomText(98)
    }),
})
