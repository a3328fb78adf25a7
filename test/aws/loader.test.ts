import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buildSync } from 'esbuild'
import { expect, onTestFinished, test } from 'vitest'

// Vitest has a module loader of its own, so Node's is met in another process.
test('a module that threw as it loaded is tried afresh, and one that loaded is kept', () => {
  const folder = mkdtempSync(join(tmpdir(), 'sluice-test-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  writeFileSync(
    join(folder, 'pipeline.mjs'),
    `globalThis.loads = (globalThis.loads ?? 0) + 1
    if (loads < 3) throw new Error('failure ' + loads)
    export default 'success ' + loads`,
  )
  const contents = `import { pipelineLoader } from './lib/aws/loader.js'
    const load = pipelineLoader({ watch: (_, fn) => fn() }, console, true)
    for (let i = 0; i < 4; i++) console.log(await load().catch((error) => error.message))`
  const outfile = join(folder, 'main.mjs')
  buildSync({ stdin: { contents, resolveDir: '.' }, outfile, bundle: true, platform: 'node', format: 'esm' })
  expect(String(execFileSync(process.execPath, [outfile]))).toBe('failure 1\nfailure 2\nsuccess 3\nsuccess 3\n')
})
