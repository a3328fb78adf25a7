import { fileURLToPath } from 'node:url'
import { SluiceClient } from '../lib/client/index.js'
import { type LocalStack, startLocalStack } from '../lib/local/index.js'
import { scratchFolder } from './report.js'

export interface BenchStack extends LocalStack {
  readonly client: SluiceClient
  readonly dataDir: string
}

export const BUCKET = 'results'

export const pipelineFile = (name: string): string => fileURLToPath(new URL(`pipelines/${name}.ts`, import.meta.url))

export async function startStack(...pipelines: string[]): Promise<BenchStack> {
  const dataDir = scratchFolder()
  const stack = await startLocalStack({
    pipelineFiles: pipelines.map(pipelineFile),
    port: 0,
    dataDir,
    buckets: { [BUCKET]: scratchFolder() },
    log: () => {},
  })
  return { ...stack, dataDir, client: new SluiceClient({ url: stack.url }) }
}
