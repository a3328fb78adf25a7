// Books a flight and a hotel side by side, then pays. When the payment is declined, both bookings are cancelled.
//
//   npx sluice run examples/rollback/trips.csv --pipeline examples/rollback/rollback.ts
//
// One of the three trips is declined, so the job ends as failed and the command exits with 1.
import { setTimeout as sleep } from 'node:timers/promises'
import { definePipeline, PermanentError } from 'cdk-sluice'
import { z } from 'zod'

export default definePipeline({
  input: z.object({ id: z.string(), city: z.string(), card: z.enum(['good', 'declined']) }),
  async run({ id, city, card }, { step, log }) {
    const book = (what: string): Promise<string> =>
      step(what, ({ signal }) => sleep(100, `${what}-${city}-${id}`, { signal }), {
        undo: ({ value }) => log(`Cancelled ${value}`),
      })

    const [flight, hotel] = await Promise.all([book('flight'), book('hotel')])
    await step('pay', () => {
      if (card === 'declined') throw new PermanentError('The card was declined')
    })
    return { flight, hotel }
  },
})
