import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll } from 'vitest'
import { type Call, type Downstream, range, startDownstream, startTestStack, type TestStack } from '../support/index.js'
import type { Walk } from './pipelines/stepping.js'

export const pipelineFile = (name: string) => fileURLToPath(new URL(`pipelines/${name}.ts`, import.meta.url))

/** A stack with these pipelines and a downstream server, for the length of the file. */
export function useStack(pipelines: string[], workerTimeoutSeconds?: number) {
  const world = {} as TestStack & { downstream: Downstream }
  beforeAll(async () => {
    world.downstream = await startDownstream()
    Object.assign(world, await startTestStack({ pipelineFiles: pipelines.map(pipelineFile), workerTimeoutSeconds }))
  })
  afterAll(() => Promise.all([world.stop?.(), world.downstream.close()]))
  return world
}

/** Inputs for a stepping pipeline, with their indexes as keys. */
export const walks = (count: number, url: string, rest: Pick<Walk, 'steps' | 'ms'> = {}): Walk[] =>
  range(count).map((index) => ({ id: String(index), url, ...rest }))

/** The numbers of the steps that each item called, in order of arrival. */
export function stepsByItem(calls: readonly Call[]): number[][] {
  const steps: number[][] = []
  for (const { key, path } of calls)
    steps[Number(key)] = [...(steps[Number(key)] ?? []), Number(path.split('/').at(-1))]
  return steps
}

export const workersIn = (calls: readonly Call[]) => new Set(calls.map(({ headers }) => headers.worker))
