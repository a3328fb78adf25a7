import { spawnSync } from 'node:child_process'
import { expect, test } from 'vitest'
import { packageRoot } from '../../lib/root.js'

test("inputs and results are typed from the pipeline's definition", () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node'
  const tsc = ['node_modules/typescript/bin/tsc', ...flags.split(' '), 'test/client/typed.ts']
  const { status, stdout } = spawnSync(process.execPath, tsc, { cwd: packageRoot, encoding: 'utf8' })
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' })
})
