import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { packageRoot } from '../../lib/root.js'

test('the demo moves 500 attachments, shows progress, verifies them and exits with 0', async ({ signal }) => {
  const demo = ['--import', 'tsx', 'examples/attachments/demo.ts']
  const { stdout, stderr } = await promisify(execFile)(process.execPath, demo, { cwd: packageRoot, signal })
  expect(stdout).toMatch(/500 attachments in .* the job succeeded/)
  expect(stdout).toMatch(/saved +480 .*\n +verified +480 .*\n +skipped +20 .*\n +retried +5 .*\n +failed +0/)
  expect(stdout).toMatch(/; 0 refused/)
  expect(stderr).toMatch(/\d+ ?(\/|of) ?500/)
})
