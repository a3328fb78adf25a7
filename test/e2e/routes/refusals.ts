import { beforeAll, describe, expect } from 'vitest'
import { range } from '../../support/index.js'
import { expectProblem } from '../scenes.js'
import { KIB, nested, stack, submit, test } from './stack.js'

const sound = { pipeline: 'plain', items: [{ id: 'a' }] }
const timed = (at: unknown) => ({ notBeforeField: 'at', items: [{ at: '2020-01-01T00:00:00Z' }, { id: 'late', at }] })

describe('a submit is refused, naming the cause, and stores nothing', () => {
  const rowCount = async () => (await stack.probe.table('Scan', { Select: 'COUNT' })).Count

  async function expectRefusal(status: number, cause: RegExp, ...request: Parameters<typeof submit>) {
    const [body, headers, query] = request
    const before = await rowCount()
    expectProblem(await submit(body, { 'idempotency-key': 'unused', ...headers }, query), status, cause)
    expect(await rowCount()).toBe(before)
  }

  test.for<[object, RegExp]>([
    [{ pipeline: undefined }, /pipeline/],
    [{ pipeline: 'absent' }, /"absent".*echo/],
    [{ pipeline: 'constructor' }, /"constructor"/],
    [{ items: undefined }, /items must be an array/],
    [{ items: 'abc' }, /items must be an array/],
    [{ concurency: 2 }, /"concurency"/],
    [{ concurrency: 0 }, /concurrency.*1 to 10000, got 0/],
    [{ concurrency: 10_001 }, /concurrency/],
    [{ concurrency: 1.5 }, /concurrency/],
    [{ concurrency: '2' }, /concurrency/],
    [{ keyField: '' }, /keyField/],
    [{ rate: 5 }, /rate.*count, perMs/],
    [{ rate: { count: 0, perMs: 1000 } }, /rate\.count/],
    [{ rate: { count: 1 } }, /rate\.perMs/],
    [{ rate: { count: 1, perMs: 1, burst: 2 } }, /rate\.burst/],
    [{ sealed: 'no' }, /sealed/],
    [{ deadlineMs: -1 }, /deadlineMs/],
    [{ stopAfterFailures: 0 }, /stopAfterFailures/],
    [{ stopAtFailureRate: { percent: 101, of: 10 } }, /stopAtFailureRate\.percent/],
    [{ stopAtFailureRate: { percent: 10, of: 0 } }, /stopAtFailureRate\.of/],
    [{ minSuccesses: -1 }, /minSuccesses/],
    [{ callback: {} }, /callback\.url/],
    [{ callback: { url: 'hook' } }, /callback\.url/],
    [{ notBeforeField: 'when' }, /notBeforeField.*"when"/],
    [timed('tomorrow'), /Item 1 \(key "late"\).*"tomorrow"/],
    [timed('2030-01-01T10:00:00'), /Item 1 .*zone/],
    [timed('2030-02-30T10:00:00Z'), /Item 1 /],
    [timed(1_900_000_000), /Item 1 /],
  ])('with %j', ([change, cause]) => expectRefusal(400, cause, { ...sound, ...change }))

  test.for<[string, RegExp]>([
    ['', /empty|JSON/],
    ['{"pipeline": "plain", "items": [1,', /JSON/],
    ['null', /body must be an object/],
    ['[1]', /body must be an object/],
  ])('with the body %j', ([body, cause]) => expectRefusal(400, cause, body))

  test('with a long input after many sound ones', () =>
    expectRefusal(400, /Item 2000 .*256 KiB/, { ...sound, items: [...range(2000), 'é'.repeat(128 * KIB)] }))

  test('with an input of 65 levels, or of 100,000', async () => {
    await expectRefusal(400, /Item 1 .*64 levels/, { ...sound, items: [0, nested(65)] })
    const abyss = '['.repeat(100_000) + ']'.repeat(100_000)
    await expectRefusal(400, /Item 0 .*64 levels/, `{"pipeline": "plain", "items": [${abyss}]}`)
  })

  test('with a body one byte over 4 MiB', () =>
    expectRefusal(413, /4 MiB.*append/, JSON.stringify(sound).padEnd(4 * KIB * KIB + 1)))

  test('with a bad header or query', async () => {
    const lines = { 'content-type': 'application/x-ndjson' }
    await expectRefusal(415, /Content-Type/, sound, { 'content-type': 'application/xml' })
    await expectRefusal(400, /Idempotency-Key/, sound, { 'idempotency-key': 'k'.repeat(256) })
    await expectRefusal(400, /query/, sound, {}, '?concurrency=2')
    await expectRefusal(400, /pipeline/, '1', lines)
    await expectRefusal(400, /"speed"/, '1', lines, '?pipeline=plain&speed=2')
    await expectRefusal(400, /rate/, '1', lines, '?pipeline=plain&rate=fast')
    await expectRefusal(400, /Line 2/, '1\n{\n3', lines, '?pipeline=plain')
  })
})

describe('a request about a job is refused, naming the cause', () => {
  let id: string
  beforeAll(async () => {
    id = (await stack.api.submit('echo', [], { sealed: false })).id
  })

  test.for<[string, unknown, number, RegExp]>([
    ['GET ?wait=21', undefined, 400, /wait.*20/],
    ['GET ?wait=soon', undefined, 400, /wait/],
    ['GET /items?status=done', undefined, 400, /status.*succeeded/],
    ['GET /items?order=random', undefined, 400, /order.*finish/],
    ['GET /items?limit=0', undefined, 400, /limit/],
    ['GET /items?cursor=nonsense', undefined, 400, /cursor/],
    ['GET /items?state=failed', undefined, 400, /"state"/],
    ['GET /items/0', undefined, 404, /index 0/],
    ['POST /items/-1/cancel', undefined, 400, /index/],
    ['POST /items', {}, 400, /items/],
    ['POST /items', { items: [1], sealed: true }, 400, /"sealed"/],
    ['POST /items', { items: [1, nested(65)] }, 400, /Item 1 /],
    ['PATCH ', {}, 400, /concurrency, rate/],
    ['PATCH ', { concurrency: 0 }, 400, /concurrency/],
    ['PATCH ', { concurrency: 2, deadlineMs: 5 }, 400, /"deadlineMs"/],
    ['PATCH ', '{', 400, /JSON/],
  ])('%s, case %#', async ([line, body, status, cause]) => {
    const [method, path] = line.split(' ')
    const before = await stack.api.job(id)
    expectProblem(await stack.api.request(method, `/v1/jobs/${id}${path}`, body), status, cause)
    expect(await stack.api.job(id)).toEqual(before)
  })

  test.for(['nothing', '0'.repeat(20)])('on every route, for the unknown job %s', async (absent) => {
    const actions = ['seal', 'cancel', 'pause', 'resume', 'retry', 'items/0/cancel']
    const requests: [string, string, unknown?][] = [
      ['GET', ''],
      ['GET', '/items'],
      ['PATCH', '', { concurrency: 1 }],
      ['POST', '/items', { items: [1] }],
      ...actions.map((action): [string, string] => ['POST', `/${action}`]),
    ]
    for (const [method, path, body] of requests) {
      expectProblem(await stack.api.request(method, `/v1/jobs/${absent}${path}`, body), 404, new RegExp(absent))
    }
  })
})
