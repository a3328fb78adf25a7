import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { afterAll, beforeAll, describe, expect, type TestContext, test } from 'vitest'
import type { SavedFile } from '../../lib/pipeline/index.js'
import { packageRoot } from '../../lib/root.js'
import {
  Api,
  aliveAmong,
  type Downstream,
  descendantsOf,
  frozenAmong,
  removeFolder,
  startDownstream,
  startTestStack,
  temporaryFolder,
  until,
} from '../support/index.js'
import { expectSoundRecovery, LIMIT, RESUME_WITHIN_MS } from './recovery.js'
import { pipelineFile, walks } from './walks.js'

const folder = temporaryFolder()
let downstream: Downstream
beforeAll(async () => {
  downstream = await startDownstream()
})
afterAll(() => downstream.close().then(() => removeFolder(folder)))

async function startDev(dataDir: string, { onTestFinished }: TestContext) {
  const args = ['dev', pipelineFile('limited'), pipelineFile('saving'), '--port', '0', '--data', dataDir]
  const child = spawn(process.execPath, [join(packageRoot, 'dist/cli.js'), ...args], {
    stdio: ['ignore', 'pipe', process.env.SLUICE_TEST_LOGS ? 'inherit' : 'ignore'],
  })
  const exited = once(child, 'exit')
  const kill = async () => {
    child.kill('SIGKILL')
    await exited
  }
  onTestFinished(kill)
  for await (const line of createInterface({ input: child.stdout })) {
    if (line.startsWith('Listening on ')) return { pid: child.pid, api: new Api(line.split(' ')[2]), kill }
  }
  throw new Error('sluice dev did not start')
}

describe('a restart on the same data', () => {
  test('after SIGKILL in mid-job loses nothing, and no process is left behind', async (context) => {
    const dataDir = join(folder, 'killed')
    const size = { count: 40, steps: 3 }
    const first = await startDev(dataDir, context)
    await expect(startTestStack({ dataDir })).rejects.toMatchObject({
      code: 'DATA_IN_USE',
      message: expect.stringContaining(`process ${first.pid}, at ${first.api.url}`),
    })
    const saved = await first.api.run('saving', [{ name: 'kept', bytes: 1234 }])
    const running = await first.api.submit('limited', walks(size.count, `${downstream.url}/job`, { steps: 3, ms: 100 }))
    await until(() => downstream.calls('/job').length >= 12)
    const children = descendantsOf(first.pid)
    expect(frozenAmong(children)).not.toEqual([])
    const justAccepted = await first.api.submit('limited', walks(1, `${downstream.url}/late`))
    const release = downstream.hold('/job')
    await until(() => downstream.open('/job').length === LIMIT)
    await first.kill()
    await until(() => aliveAmong(children).length === 0)
    release()
    const before = downstream.calls('/job').length

    const { api } = await startDev(dataDir, context)
    const restartedAt = Date.now()
    expect(await api.ended(running.id)).toMatchObject({ status: 'succeeded', counts: { succeeded: size.count } })
    expect(downstream.calls('/job')[before].start - restartedAt).toBeLessThan(RESUME_WITHIN_MS)
    expectSoundRecovery(downstream.calls('/job'), size)
    expect((await api.ended(justAccepted.id)).status).toBe('succeeded')
    expect(await api.items(saved.job.id)).toEqual(saved.items)
    const { uri } = saved.items[0].result as SavedFile
    const link = await api.call<{ url: string }>('GET', `/v1/jobs/${saved.job.id}/file?uri=${encodeURIComponent(uri)}`)
    expect(Buffer.from(await (await fetch(link.url)).arrayBuffer())).toEqual(Buffer.alloc(1234))
  })

  test('with changed code replays the recorded steps and runs the rest anew', async ({ onTestFinished }) => {
    const file = join(folder, 'changing.ts')
    writeFileSync(
      file,
      `import { definePipeline } from 'cdk-sluice'
      import { version } from './version.js'
      export default definePipeline({
        timeoutMs: 3000,
        async run({ id, url }, { step }) {
          const run = (name) => step(name, () => fetch(\`\${url}/\${name}?key=\${id}\`).then(() => version))
          return [await run('old'), version === 2 && (await run('added')), await run('last')]
        },
      })`,
    )
    const deploy = async (version: number) => {
      writeFileSync(join(folder, 'version.ts'), `export const version = ${version}`)
      const stack = await startTestStack({ pipelineFiles: [file], dataDir: join(folder, 'changed') })
      onTestFinished(stack.stop)
      return stack
    }
    const first = await deploy(1)
    const release = downstream.hold('/changed/last')
    const { id } = await first.api.submit('changing', walks(4, `${downstream.url}/changed`), { concurrency: 2 })
    await until(() => downstream.open('/changed/last').length === 2)
    await first.stop()
    release()

    const { api } = await deploy(2)
    expect((await api.ended(id)).status).toBe('succeeded')
    expect((await api.items(id)).map(({ result }) => String(result))).toEqual(['1,2,2', '1,2,2', '2,2,2', '2,2,2'])
    expect(downstream.calls('/changed/old')).toHaveLength(4)
  })
})
