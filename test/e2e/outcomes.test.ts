import { createHash } from 'node:crypto'
import { beforeAll, describe, expect, test } from 'vitest'
import type { Item, Job, SavedFile } from '../../lib/pipeline/index.js'
import { range, until } from '../support/index.js'
import { pipelineFile, stepsByItem, useStack, walks } from './walks.js'

const stack = useStack(['failing', 'plain', 'saving'])

describe('a job with every kind of item', () => {
  let job: Job
  let items: Item[]
  const item = (key: string) => items.find((each) => each.key === key)
  const calls = (step: string, key: string) =>
    stack.downstream.calls(`/kinds/${step}`).filter((call) => call.key === key)

  beforeAll(async () => {
    const url = `${stack.downstream.url}/kinds`
    stack.downstream.hold(({ path, key }) => path === '/kinds/second' && key === 'hangs')
    const inputs = [
      { id: 'always throws', url, failures: 99 },
      { id: 'throws twice', url, failures: 2 },
      { id: 'breaks the schema', url: 7 },
      ...['hangs', 'gives up', 'skips', 'logs'].map((id) => ({ id, url })),
      ...walks(20, url),
    ]
    ;({ job, items } = await stack.api.run('failing', inputs))
  })

  test('ends with counts that add up, and the sound items succeed', () => {
    expect(job.status).toBe('failed')
    expect(job.counts).toEqual({
      total: 27,
      pending: 0,
      running: 0,
      succeeded: 22,
      skipped: 1,
      failed: 4,
      cancelled: 0,
    })
    expect(items.slice(7)).toMatchObject(range(20).map((key) => ({ attempts: 1, result: { key: `${key}`, nth: 1 } })))
  })

  test('one that hangs times out on each attempt, and its call is cut', () => {
    expect(item('hangs')).toMatchObject({
      status: 'failed',
      attempts: 3,
      error: { name: 'TimeoutError', step: 'second' },
    })
    expect(calls('second', 'hangs')).toMatchObject(range(3).map(() => ({ end: expect.any(Number) })))
    expect(stack.downstream.peak(({ key }) => key === 'hangs')).toBe(1)
  })

  test('one that always throws fails with its own error', () => {
    const error = { name: 'RangeError', message: 'The server answered 500', step: 'second' }
    expect(item('always throws')).toMatchObject({ status: 'failed', attempts: 3, error })
    expect(calls('second', 'always throws')).toHaveLength(3)
  })

  test('one that throws twice succeeds, with one idempotency key for all three tries', () => {
    expect(item('throws twice')).toMatchObject({ status: 'succeeded', attempts: 3, result: { nth: 3 } })
    expect(item('throws twice').error).toBeUndefined()
    expect(new Set(calls('second', 'throws twice').map(({ headers }) => headers['idempotency-key'])).size).toBe(1)
  })

  test('one that breaks the schema fails at once, naming the field', () => {
    const error = { name: 'InvalidInput', message: expect.stringContaining('url') }
    expect(item('breaks the schema')).toMatchObject({ status: 'failed', error })
    expect(item('breaks the schema').attempts).toBeLessThanOrEqual(1)
    expect(calls('first', 'breaks the schema')).toEqual([])
  })

  test('a PermanentError is not retried, and a skip keeps its reason', () => {
    expect(item('gives up')).toMatchObject({ status: 'failed', attempts: 1, error: { message: 'never again' } })
    expect(item('skips')).toMatchObject({ status: 'skipped', reason: 'not wanted' })
  })

  test('no retry repeats a recorded step', () => {
    const keys = items.map(({ key }) => key).filter((key) => key !== 'breaks the schema')
    const called = stack.downstream.calls('/kinds/first').map(({ key }) => key)
    expect(called.sort()).toEqual(keys.sort())
  })

  test("the terminal gets the pipeline's logs, and its errors with TypeScript line numbers", async () => {
    const logged = await until(() => stack.logs.find((line) => line.includes('Look at this')))
    for (const part of ['[consumer:failing] WARN', job.id, 'index=6', 'colour=red']) expect(logged).toContain(part)
    const failure = await until(() => stack.logs.find((line) => line.includes('PermanentError: never again')))
    expect(failure).toContain(`${pipelineFile('failing')}:11:`)
    expect(stack.logs.join()).not.toContain('CloudWatchMetrics')
  })
})

test('a message delivered again, during the job and after it, changes nothing', async () => {
  const { api, downstream, probe } = stack
  const queue = probe.queue('plain')
  const release = downstream.hold('/doubled')
  const { id } = await api.submit('plain', walks(30, `${downstream.url}/doubled`, { steps: 2 }), { concurrency: 5 })
  const redeliver = () => Promise.all(range(3).map(() => queue.send({ format: 1, jobId: id })))
  const inFlight = async () => {
    const { ready, inFlight } = await queue.depth()
    return ready + inFlight
  }
  await until(() => downstream.open('/doubled').length === 5)
  await redeliver()
  await until(async () => (await inFlight()) <= 1)
  release()
  const job = await api.ended(id)
  const items = await api.items(id)

  await redeliver()
  await until(async () => (await inFlight()) === 0)
  expect(job.counts).toMatchObject({ total: 30, succeeded: 30 })
  expect(await api.job(id)).toEqual(job)
  expect(await api.items(id)).toEqual(items)
  expect(stepsByItem(downstream.calls('/doubled'))).toEqual(range(30).map(() => [0, 1]))
  expect(downstream.peak('/doubled')).toBe(5)
  expect(stack.logs.join()).not.toContain('Dropped a message')
})

test.each([
  ['empty', 0],
  ['../a b+c/100% é?.html', 1000],
  ['in several parts', 40_000_000],
])('a file named %j comes back whole through its link', async (name, bytes) => {
  const { job, items } = await stack.api.run('saving', [{ name, bytes }])
  const file = items[0].result as SavedFile
  const link = await stack.api.call<{ url: string }>(
    'GET',
    `/v1/jobs/${job.id}/file?uri=${encodeURIComponent(file.uri)}`,
  )
  const response = await fetch(link.url)
  const saved = Buffer.from(await response.arrayBuffer())
  expect([saved.length, createHash('sha256').update(saved).digest('hex')]).toEqual([bytes, file.sha256])
  expect(response.headers.get('content-disposition')).toBe('attachment')
  expect((await fetch(link.url.replace(/X-Amz-Date=\d{4}/, 'X-Amz-Date=2001'))).status).toBe(403)
  expect((await fetch(link.url, { method: 'PUT', body: 'overwritten' })).status).toBe(403)
})
