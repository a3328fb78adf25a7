import { fileURLToPath } from 'node:url'
import { SluiceClient } from '../lib/client/index.js'
import { type LocalStack, startLocalStack } from '../lib/local/index.js'
import { scratchFolder } from './report.js'

export interface BenchStack extends LocalStack {
  readonly client: SluiceClient
  readonly dataDir: string
  /** The folder that stands in for `BUCKET`. */
  readonly bucketDir: string
}

export const BUCKET = 'bench'

export const pipelineFile = (name: string): string => fileURLToPath(new URL(`pipelines/${name}.ts`, import.meta.url))

export async function startStack(pipelines: readonly string[], workerTimeoutSeconds?: number): Promise<BenchStack> {
  const [dataDir, bucketDir] = [scratchFolder(), scratchFolder()]
  const stack = await startLocalStack({
    pipelineFiles: pipelines.map(pipelineFile),
    port: 0,
    dataDir,
    buckets: { [BUCKET]: bucketDir },
    workerTimeoutSeconds,
    log: () => {},
  })
  return { ...stack, dataDir, bucketDir, client: new SluiceClient({ url: stack.url }) }
}
