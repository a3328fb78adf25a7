import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { ENV, MANIFEST_FILE, PIPELINE_FILE } from '../lib/aws/deployment.js'
import { packageRoot } from '../lib/root.js'
import { medianOf, printTable, rounded, scratchFolder, timed } from './report.js'
import type { Server } from './server.js'
import { pipelineFile, startStack } from './stack.js'

export async function latency(server: Server): Promise<void> {
  const dataDir = scratchFolder()
  const rows = [
    ['one item on a warm stack, submit to result', await oneItem(server)],
    ['`sluice dev` ready, the first time', await devReady(dataDir)],
    ['`sluice dev` ready, after that', await medianOf(5, () => devReady(dataDir))],
    ["a consumer's cold load with an empty pipeline, above bare Node", await coldLoad(dataDir)],
  ] as const
  printTable(
    'Latency',
    ['', 'median ms'],
    rows.map(([what, ms]) => [what, rounded(ms)]),
  )
}

async function oneItem(server: Server): Promise<number> {
  const { client, stop } = await startStack(['calls'])
  const once = async (): Promise<number> => {
    const ms = await timed(async () => {
      const job = await client.wait(await client.submit('calls', [{ id: 0, port: server.port, ms: 0, steps: 1 }]))
      if ((await client.item(job, 0)).result !== 'ok') throw new Error('The item has no result')
    })
    await server.confirm(1, 1)
    return ms
  }
  try {
    await medianOf(5, once)
    return await medianOf(31, once)
  } finally {
    await stop()
  }
}

async function devReady(dataDir: string): Promise<number> {
  const command = [join(packageRoot, 'dist/cli.js'), 'dev', pipelineFile('empty'), '--port', '0', '--data', dataDir]
  const startedAt = performance.now()
  const child = spawn(process.execPath, command, { stdio: ['ignore', 'pipe', 'ignore'] })
  const [line] = await Promise.race([once(child.stdout, 'data'), once(child, 'exit')])
  const ms = performance.now() - startedAt
  if (!String(line).startsWith('Listening on')) throw new Error('sluice dev did not start')
  child.kill()
  await once(child, 'exit')
  return ms
}

/** Loads the bundles that `sluice dev` left in the data folder, which are those that would be deployed. */
async function coldLoad(dataDir: string): Promise<number> {
  const files = readdirSync(dataDir, { recursive: true, encoding: 'utf8' }).map((file) => join(dataDir, file))
  const folders = files.filter((file) => file.endsWith(PIPELINE_FILE)).map((file) => join(file, '..'))
  const folder = folders.find((each) => readFileSync(join(each, MANIFEST_FILE), 'utf8').startsWith('[["empty"'))
  if (!folder) throw new Error("The consumer's bundle was not found")
  const imports = ['consumer.mjs', PIPELINE_FILE].map((file) => `await import('${pathToFileURL(join(folder, file))}')`)
  const env = { AWS_REGION: 'us-east-1', ...Object.fromEntries(Object.values(ENV).map((name) => [name, 'unused'])) }
  const run = (code: string): Promise<number> =>
    timed(() =>
      promisify(execFile)(process.execPath, ['--input-type=module', '-e', `${code}; process.exit()`], { env }),
    )
  return medianOf(15, async () => (await run(imports.join('; '))) - (await run('')))
}
