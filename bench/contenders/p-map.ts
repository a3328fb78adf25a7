import pMap from 'p-map'
import { callSteps } from '../work.js'
import type { Contender } from './contender.js'

export const inMemory: Contender = {
  name: 'p-map',
  run: async (items, concurrency) => void (await pMap(items, (work) => callSteps(work), { concurrency })),
  stop: async () => {},
}
