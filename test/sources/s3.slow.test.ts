import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { parquetReadObjects } from 'hyparquet'
import { parquetWriteBuffer } from 'hyparquet-writer'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { SluiceClient } from '../../lib/client/index.js'
import { itemsIn, userFolder } from '../cli/sluice.js'
import { zstd } from '../input/binary.js'
import { startTestStack, type TestStack, until } from '../support/index.js'

const user = userFolder()
const inBucket = (key: string) => join(user.path, 'bucket', key)
let stack: TestStack
let client: SluiceClient

const sources = {
  sized: `
    import { definePipeline } from 'cdk-sluice'
    import { z } from 'zod'
    export default definePipeline({
      input: z.object({ id: z.number(), text: z.string() }),
      params: z.object({ extra: z.number().default(0) }),
      timeoutMs: 2000,
      source: ({ cursor = 0, params }) => ({ items: [{ id: cursor, text: 'x'.repeat(params.extra) }], cursor: cursor + 1 }),
      run: ({ text }, { params }) => text.length + params.extra,
    })`,
  echo: `
    import { definePipeline } from 'cdk-sluice'
    export default definePipeline({ timeoutMs: 2000, run: (input) => input })`,
}

beforeAll(async () => {
  stack = await startTestStack({ sources, buckets: { lists: inBucket('') }, workerTimeoutSeconds: 30 })
  client = new SluiceClient({ url: stack.url })
})

afterAll(async () => {
  await stack?.stop()
  user.remove()
})

async function exportOf(id: string) {
  await until(async () => (await client.job(id)).export.status === 'delivered', 120_000)
  const { parts } = JSON.parse(readFileSync(inBucket(`out/${id}/manifest.json`), 'utf8'))
  return parts.map(({ name }) => readFileSync(inBucket(`out/${id}/${name}`)))
}

test('20 MB of CSV is read across a killed worker, and exported in parts', async () => {
  const count = 20_000
  const lines = Array.from({ length: count }, (_, id) => `${id},"${'é'.repeat(500)}\n${id % 10}"\n`)
  writeFileSync(inBucket('large.csv'), `ID,Text\n${lines.join('')}`)
  const { id } = await client.start('sized', {
    from: { file: 's3://lists/large.csv' },
    export: { to: 's3://lists/out/' },
  })
  await until(async () => (await client.job(id)).counts.total > 0 && stack.probe.workers('sized').length > 0, 60_000)
  for (const pid of stack.probe.workers('sized')) process.kill(pid, 'SIGKILL')
  const parts = await exportOf(id)
  expect(parts).toHaveLength(3)
  const items = itemsIn(Buffer.concat(parts).toString())
  expect(items).toHaveLength(count)
  expect(
    items.find(({ index, input, result }, at) => index !== at || input.id !== at || result !== 502),
  ).toBeUndefined()
})

test('a folder of gzip, zstd and Parquet comes out as Parquet, with no digit lost', async () => {
  mkdirSync(inBucket('mixed'))
  writeFileSync(inBucket('mixed/a.jsonl.gz'), gzipSync('{"id":"a","tags":["x"]}\n'))
  const columnData = [{ name: 'id', data: [9007199254740993n], type: 'INT64' as const }]
  writeFileSync(inBucket('mixed/b.parquet'), Buffer.from(parquetWriteBuffer({ columnData })))
  writeFileSync(inBucket('mixed/c.csv.zst'), zstd('id,name\nc,Zoë\n'))
  const { id } = await client.start('echo', {
    from: { file: 's3://lists/mixed/' },
    export: { to: 's3://lists/out/', format: 'parquet' },
  })
  const [part] = await exportOf(id)
  const row = { status: 'succeeded', attempts: 1, reason: null, error: null }
  expect(await parquetReadObjects({ file: new Uint8Array(part).buffer })).toEqual([
    { ...row, index: 0, key: 'a', input: { id: 'a', tags: ['x'] }, result: { id: 'a', tags: ['x'] } },
    {
      ...row,
      index: 1,
      key: '9007199254740993',
      input: { id: '9007199254740993' },
      result: { id: '9007199254740993' },
    },
    { ...row, index: 2, key: 'c', input: { id: 'c', name: 'Zoë' }, result: { id: 'c', name: 'Zoë' } },
  ])
})

test("the command runs a pipeline's source with params, and a file in S3 with hints", async () => {
  const run = (line: string) => user.sluice(`run ${line} --pipeline sized --url ${stack.url}`)
  const sourced = await run('--first 3 --param extra=2')
  expect(
    itemsIn(sourced.stdout).map(({ result }) => result),
    sourced.stderr,
  ).toEqual([4, 4, 4])
  writeFileSync(inBucket('bare.csv'), '1,abc\nx,de\n')
  const broken = await run('s3://lists/bare.csv --columns id,text')
  expect(broken.stderr).toMatch(/s3:\/\/lists\/bare.csv: Line 2: .* is not a number/)
  expect(broken.status).toBe(1)
})

test.each([
  [{ from: { file: 's3://other/a.csv' } }, 'may read only under s3://lists/. Allow it with sluice.allowRead'],
  [{ from: { objects: 's3://lists-2/' } }, 'from.objects names s3://lists-2/'],
  [{ from: { file: 's3://lists/../a.csv' } }, 'no "." or ".."'],
  [{ from: { file: 'lists/a.csv' } }, 'from.file must be a URI'],
  [{ from: 'source' }, 'the pipeline "echo" has no source'],
  [{ from: 'sauce' }, 'from must be "source"'],
  [{ from: { objects: 's3://lists/' }, items: [] }, 'items or from, not both'],
  [{ items: [1], first: 1 }, 'first goes with from'],
  [{ items: [1], export: { to: 's3://other/' } }, 'sluice.allowWrite'],
  [{ items: [1], export: { to: 's3://lists/out' } }, 'must end in "/"'],
  [{ items: [1], params: 'é'.repeat(8192) }, 'params is 16386 bytes as JSON, and the limit is 16 KiB'],
])('refusal %#', async (options, message) => {
  const { status, body } = await stack.api.request('POST', '/v1/jobs', { pipeline: 'echo', ...options })
  expect([status, body.detail]).toEqual([400, expect.stringContaining(message)])
})
