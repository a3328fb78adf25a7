import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { apiHandler, EARLY_TIMEOUT_MS } from '../../lib/aws/middleware.js'
import { LambdaTelemetry } from '../../lib/aws/telemetry.js'

let lines: Record<string, unknown>[]
let telemetry: LambdaTelemetry

beforeEach(() => {
  lines = []
  vi.spyOn(process.stdout, 'write').mockImplementation((line) => lines.push(JSON.parse(String(line))) > 0)
  telemetry = new LambdaTelemetry('Shop')
})

afterEach(() => {
  vi.restoreAllMocks()
  vi.useRealTimers()
})

const invoke = (api, remainingMs = 29_000) =>
  apiHandler(api, telemetry)({} as never, { awsRequestId: 'r-1', getRemainingTimeInMillis: () => remainingMs } as never)

test('a line carries its fields, which cannot replace its level or message', () => {
  telemetry.log('warn', 'two\nlines', { jobId: 'j', index: 3, step: 'download', level: 'x', message: 'x' })
  expect(lines).toEqual([
    { level: 'WARN', message: 'two\nlines', timestamp: expect.any(String), jobId: 'j', index: 3, step: 'download' },
  ])
})

test('a field that JSON cannot hold costs only that field', () => {
  const loop = { self: {} }
  loop.self = loop
  telemetry.log('info', 'odd', { loop, big: 2n ** 64n, index: 1 })
  expect(lines[0]).toMatchObject({ loop: '[not JSON]', big: '18446744073709551616', index: 1 })
})

test('an error shows its causes, and none of what it carries', () => {
  const error = Object.assign(new TypeError('fetch failed', { cause: new Error('reset') }), {
    headers: { authorization: 'hunter2' },
    toJSON: () => 'hunter2',
  })
  error.cause.cause = error
  telemetry.log('error', 'failed', { error })
  expect(lines[0].error).toMatchObject({ name: 'TypeError', message: 'fetch failed', cause: { message: 'reset' } })
  expect(JSON.stringify(lines)).not.toContain('hunter2')
})

test('counts are summed for each pipeline, and published while an invocation runs', () => {
  vi.useFakeTimers()
  telemetry.count('ItemsSucceeded', 'a', 2)
  telemetry.count('ItemsSucceeded', 'a', 3)
  telemetry.count('DeadLetters', 'b', 1)
  expect(lines).toEqual([])
  vi.advanceTimersByTime(10_000)
  const directive = { Namespace: 'Sluice', Dimensions: [['service', 'pipeline']] }
  expect(lines).toMatchObject([
    { _aws: { CloudWatchMetrics: [directive] }, service: 'Shop', pipeline: 'a', ItemsSucceeded: 5 },
    { _aws: { CloudWatchMetrics: [directive] }, service: 'Shop', pipeline: 'b', DeadLetters: 1 },
  ])
})

test('an invocation that fails still publishes its counts, and logs its request id', async () => {
  const failing = async () => {
    telemetry.count('Retries', 'a', 1)
    throw new Error('broken')
  }
  await expect(invoke(failing)).rejects.toThrow('broken')
  expect(lines).toMatchObject([{ level: 'ERROR', requestId: 'r-1', error: { message: 'broken' } }, { Retries: 1 }])
})

test('a request that runs out of time gets a problem document', async () => {
  const response = await invoke(() => new Promise(() => {}), EARLY_TIMEOUT_MS + 10)
  expect(response).toMatchObject({ statusCode: 504, headers: { 'content-type': 'application/problem+json' } })
  expect(JSON.parse(response.body).detail).toContain('Idempotency-Key')
})
