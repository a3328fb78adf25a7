import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { packageRoot } from '../../lib/root.js'

test('the compiler accepts every claim in types/claims.ts, and finds each error that it expects', () => {
  const compiler = join(packageRoot, 'node_modules/typescript/bin/tsc')
  const { status, stdout, stderr } = spawnSync(process.execPath, [compiler, '-p', 'test/pipeline/types'], {
    cwd: packageRoot,
    encoding: 'utf8',
  })
  expect({ status, output: stdout + stderr }).toEqual({ status: 0, output: '' })
})
