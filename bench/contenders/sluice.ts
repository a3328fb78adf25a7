import type { BenchStack } from '../stack.js'
import type { Contender } from './contender.js'

export function sluice({ client, probe }: BenchStack, { inStep = false, latencyMs = 0 } = {}): Contender {
  return {
    name: `Sluice${inStep ? ', the call in a step' : ''}${latencyMs > 0 ? `, ${latencyMs} ms added` : ''}`,
    async run(items, concurrency) {
      probe.setLatency(latencyMs)
      const inputs = inStep ? items.map((work) => ({ ...work, inStep })) : items
      const { counts } = await client.wait(await client.submit('calls', inputs, { concurrency }))
      if (counts.succeeded !== items.length) throw new Error(`Sluice counted ${JSON.stringify(counts)}`)
    },
    stop: async () => {},
  }
}
