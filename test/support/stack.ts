import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { type LocalStack, type LocalStackOptions, startLocalStack } from '../../lib/local/index.js'
import { Api } from './api.js'

export interface TestStackOptions extends Partial<LocalStackOptions> {
  /** Source text by pipeline name, for pipelines that need no file of their own. */
  readonly sources?: Readonly<Record<string, string>>
}

export interface TestStack extends LocalStack {
  readonly api: Api
  /** What the stack would have printed. Set SLUICE_TEST_LOGS=1 to see it too. */
  readonly logs: string[]
}

/** Lets the whole suite run on DynamoDB Local, and the bundles under another Node. */
export const FIDELITY = {
  dynamoDbEndpoint: process.env.SLUICE_TEST_DYNAMODB || undefined,
  nodePath: process.env.SLUICE_TEST_NODE || undefined,
}

export const temporaryFolder = (): string => mkdtempSync(join(tmpdir(), 'sluice-test-'))

export const removeFolder = (path: string): void => rmSync(path, { recursive: true, force: true, maxRetries: 3 })

/**
 * The local stack, on a free port, with 127.0.0.1 allowed. It runs what `npm run build` last made. Start one for a
 * whole file: it costs about two seconds of CPU. Its data goes with `stop`, unless you gave the `dataDir`.
 */
export async function startTestStack({ sources = {}, ...options }: TestStackOptions = {}): Promise<TestStack> {
  const folder = temporaryFolder()
  const written = Object.entries(sources).map(([name, source]) => {
    writeFileSync(join(folder, `${name}.ts`), source)
    return join(folder, `${name}.ts`)
  })
  const logs: string[] = []
  const stack = await startLocalStack({
    port: 0,
    dataDir: join(folder, 'data'),
    allowHosts: ['127.0.0.1'],
    log(line) {
      logs.push(line)
      if (process.env.SLUICE_TEST_LOGS) process.stderr.write(`${line}\n`)
    },
    ...FIDELITY,
    ...options,
    pipelineFiles: [...(options.pipelineFiles ?? []), ...written],
  }).catch((error) => {
    removeFolder(folder)
    throw error
  })
  return {
    ...stack,
    api: new Api(stack.url),
    logs,
    async stop() {
      await stack.stop()
      removeFolder(folder)
    },
  }
}
