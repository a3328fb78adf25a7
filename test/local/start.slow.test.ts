import { readdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { StartError, startLocalStack } from '../../lib/local/index.js'
import { removeFolder, startDownstream, startTestStack, temporaryFolder } from '../support/index.js'

const folder = temporaryFolder()
afterAll(() => removeFolder(folder))

const start = (options: object) =>
  startLocalStack({ pipelineFiles: [], port: 0, dataDir: join(folder, 'data'), ...options })

test('refuses a port that is in use', async ({ onTestFinished }) => {
  const other = await startDownstream()
  onTestFinished(other.close)
  await expect(start({ port: Number(new URL(other.url).port) })).rejects.toMatchObject({ code: 'PORT_IN_USE' })
})

test('leaves alone a data folder of another format', async () => {
  const dataDir = temporaryFolder()
  writeFileSync(join(dataDir, 'sluice-format.txt'), '2\n')
  await expect(start({ dataDir })).rejects.toThrow('has format "2", and this version of Sluice reads format 1')
  expect(readdirSync(dataDir)).toEqual(['sluice-format.txt'])
  removeFolder(dataDir)
})

test('refuses a data folder that is a file', async () => {
  writeFileSync(join(folder, 'file'), '')
  await expect(start({ dataDir: join(folder, 'file') })).rejects.toThrow(StartError)
})

test('refuses two files of one name, and then frees the data folder', async () => {
  const pipelineFiles = ['a/mail.ts', 'b/mail.mjs']
  for (const _ of [1, 2]) await expect(start({ pipelineFiles })).rejects.toThrow('would both be the pipeline "mail"')
})

test("passes on the construct's complaint about a pipeline", async () => {
  const slow = "import { definePipeline } from 'cdk-sluice'; export default definePipeline({ run() {} })"
  await expect(startTestStack({ sources: { slow }, workerTimeoutSeconds: 10 })).rejects.toMatchObject({
    name: 'StartError',
    message: expect.stringMatching(/^Pipeline "slow": timeoutMs 60000 does not fit a worker timeout of 10 s/),
  })
})

test('keeps the template while only code changes, and makes it anew when a setting does', async () => {
  const [file, dataDir] = [join(folder, 'edited.ts'), join(folder, 'edited')]
  writeFileSync(
    file,
    `import { definePipeline } from 'cdk-sluice'
    import { word, concurrency } from './imported.js'
    export default definePipeline({ concurrency, timeoutMs: 3000, run: () => word })`,
  )
  const runWith = async (word: string, concurrency: number) => {
    writeFileSync(join(folder, 'imported.ts'), `export const word = '${word}', concurrency = ${concurrency}`)
    const { api, stop } = await startTestStack({ pipelineFiles: [file], dataDir })
    const { job, items } = await api.run('edited', [1]).finally(stop)
    expect([items[0].result, job.concurrency]).toEqual([word, concurrency])
    return statSync(join(dataDir, 'sluice-build/Local.template.json')).mtimeMs
  }
  const madeAt = await runWith('first', 5)
  expect(await runWith('second', 5)).toBe(madeAt)
  expect(await runWith('second', 6)).toBeGreaterThan(madeAt)
})
