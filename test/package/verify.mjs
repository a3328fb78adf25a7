// Run by .ci/package, in a folder where the package was installed and then used.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

const lines = readFileSync('results.jsonl', 'utf8').trim().split('\n')
assert.deepEqual(
  lines.map((line) => JSON.parse(line)).map(({ key, result }) => [key, result]),
  [
    ['007', { doubled: 2, bytes: 1 }],
    ['008', { doubled: 42, bytes: 2 }],
  ],
)

const [commonJs, esm] = ['commonjs', 'esm'].map((kind) => require(`./${kind}.out/User.template.json`))
assert.deepEqual(commonJs, esm)
assert.equal(Object.values(esm.Resources).filter(({ Type }) => Type === 'AWS::Lambda::Function').length, 6)

for (const name of ['cdk-sluice', 'cdk-sluice/client', 'cdk-sluice/http', 'cdk-sluice/testing']) {
  const exported = Object.keys(await import(name))
  assert.notEqual(exported.length, 0)
  assert.deepEqual(Object.keys(require(name)).sort(), exported)
}
assert.deepEqual(
  Object.keys(require.cache).filter((file) => file.includes('aws-cdk-lib')),
  [],
)
