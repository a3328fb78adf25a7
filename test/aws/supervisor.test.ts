import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'esbuild'
import { afterAll, beforeAll, test } from 'vitest'

const folder = mkdtempSync(join(tmpdir(), 'sluice-test-'))

beforeAll(() =>
  build({
    entryPoints: { supervised: 'test/aws/supervised.ts', 'watchdog-thread': 'lib/aws/watchdog-thread.ts' },
    outdir: folder,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    platform: 'node',
    format: 'esm',
  }),
)
afterAll(() => rmSync(folder, { recursive: true }))

/** `shiftMs` moves the main thread's `Date`, as a library that mocks the date does. */
function run(scenario: string, shiftMs = 0) {
  const node = process.env.SLUICE_TEST_NODE ?? process.execPath
  return new Promise<{ ending: unknown; said: object[] }>((resolve) => {
    execFile(
      node,
      [join(folder, 'supervised.mjs'), scenario, String(shiftMs)],
      { timeout: 55_000 },
      (error, stdout) => {
        const said = stdout.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []))
        resolve({ ending: error?.signal ?? error?.code ?? 0, said })
      },
    )
  })
}

test.concurrent('each stray error is blamed once, on the item that caused it', async ({ expect }) => {
  const { ending, said } = await run('strays')
  expect(ending).toBe(0)
  expect(new Set(said)).toEqual(
    new Set([
      { name: 'rejects', blamed: 'rejection' },
      { name: 'throws', blamed: 'exception' },
      { name: 'exits', blamed: 'The pipeline tried to exit the process: process.exit(3)' },
      { name: 'swallows', blamed: 'The pipeline tried to exit the process: process.exit()' },
      { unowned: 'nobody' },
      { survived: true },
    ]),
  )
})

test.concurrent('code outside any item can still exit', async ({ expect }) => {
  expect(await run('hostExits')).toEqual({ ending: 7, said: [] })
})

test.concurrent.for([
  ['loops', 'blocked the event loop'],
  ['hangs', 'function timeout'],
])('a worker that %s is ended, and says why', async ([scenario, why], { expect }) => {
  expect(await run(scenario)).toMatchObject({
    ending: 'SIGKILL',
    said: [{ level: 'ERROR', pipeline: 'p', message: expect.stringContaining(why) }],
  })
})

test.concurrent.for(['blocksInTime', 'waits', 'frozenBetweenInvocations'])(
  'the watchdog spares a worker: %s',
  async (scenario, { expect }) => {
    expect(await run(scenario)).toEqual({ ending: 0, said: [{ survived: true }] })
  },
)

test.concurrent.for([
  ['spares a worker whose date is a day behind', 'waits', -86_400_000, 0],
  ['ends one that loops though its date is a day ahead', 'loops', 86_400_000, 'SIGKILL'],
])('the watchdog %s', async ([, scenario, shiftMs, ending], { expect }) => {
  expect(await run(scenario, shiftMs)).toMatchObject({ ending })
})
