import type { BenchStack } from '../stack.js'
import type { Contender } from './contender.js'

export function sluice({ client, probe }: BenchStack, latencyMs = 0): Contender {
  return {
    name: latencyMs > 0 ? `Sluice, ${latencyMs} ms added to each AWS call` : 'Sluice',
    async run(items, concurrency) {
      probe.setLatency(latencyMs)
      const { counts } = await client.wait(await client.submit('calls', items, { concurrency }))
      if (counts.succeeded !== items.length) throw new Error(`Sluice counted ${JSON.stringify(counts)}`)
    },
    stop: async () => {},
  }
}
