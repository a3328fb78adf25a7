// Asks several sources for a price, and keeps the answers that came before the job's deadline.
//
//   npx sluice run examples/deadline/sources.csv --pipeline examples/deadline/deadline.ts --deadline 5s
//
// One source takes too long. It is cancelled, the job ends as expired, and the command exits with 1.
import { setTimeout as sleep } from 'node:timers/promises'
import { definePipeline } from 'cdk-sluice'
import { z } from 'zod'

export default definePipeline({
  input: z.object({ id: z.string(), answersInMs: z.number(), price: z.number() }),
  // The wait stands in for a request. The deadline aborts it through the signal.
  run: ({ answersInMs, price }, { step }) => step('ask', ({ signal }) => sleep(answersInMs, { price }, { signal })),
})
