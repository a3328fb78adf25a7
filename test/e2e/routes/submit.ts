import { describe, expect } from 'vitest'
import { range } from '../../support/index.js'
import { expectProblem, keysOf } from '../scenes.js'
import { ended, run, stack, submit, test } from './stack.js'

describe('a submit', () => {
  test('answers 202 with the job and where to find it', async () => {
    const { status, headers, body } = await submit({ pipeline: 'echo', items: [1, 2] })
    expect([status, headers.get('location')]).toEqual([202, `/v1/jobs/${body.id}`])
    expect(body).toMatchObject({
      pipeline: 'echo',
      status: 'running',
      sealed: true,
      createdAt: new Date(body.createdAt).toISOString(),
      finishedAt: null,
      keyField: 'id',
      concurrency: 20,
    })
    expect(body.counts).toEqual({ total: 2, pending: 2, running: 0, succeeded: 0, skipped: 0, failed: 0, cancelled: 0 })
  })

  test('of no items succeeds at once', async () => {
    expect(await stack.api.submit('echo', [])).toMatchObject({ status: 'succeeded', finishedAt: expect.any(String) })
  })

  test('keeps any JSON as it is, as input and as result', async () => {
    const text = '\u0000 \ufffe\uffff \ud800 \u2028 \n "😀" \\'
    const inputs = [
      null,
      0,
      false,
      '',
      [],
      {},
      1e-300,
      text,
      { [text]: [text] },
      JSON.parse('{"__proto__": {"id": 1}}'),
    ]
    const { items } = await run(inputs)
    for (const field of ['input', 'result'] as const) {
      expect(JSON.stringify(items.map((item) => item[field]))).toBe(JSON.stringify(inputs))
    }
    expect(items.map(({ key }) => key)).toEqual(inputs.map(() => null))
  })

  test('takes keys from keyField, as strings', async () => {
    const inputs = [{ sku: 'A' }, { sku: 0 }, { sku: '' }, { sku: null }, { id: 'not this' }]
    const { items } = await run(inputs, { keyField: 'sku' })
    expect(items.map(({ key }) => key)).toEqual(['A', '0', '', null, null])
  })

  test.for([
    ['text/csv', 'SKU,name\r\n007,"a,b"\r\n', { key: '007', input: { name: 'a,b' } }],
    ['text/tab-separated-values', 'sku\tname\n7\ta,b\n', { key: '7', input: { name: 'a,b' } }],
    ['application/x-ndjson', '{"sku":7}\n\n', { key: '7', input: { sku: 7 } }],
    ['text/plain; charset=utf-8', 'één regel\n', { key: null, input: 'één regel' }],
  ] as const)('and an append read %s, with options in the query', async ([type, body, item]) => {
    const headers = { 'content-type': type }
    const { body: job } = await submit(
      body,
      headers,
      '?pipeline=echo&keyField=sku&sealed=false&concurrency=3&rate=50/s',
    )
    expect(job).toMatchObject({ sealed: false, concurrency: 3, rate: { count: 50, perMs: 1000 } })
    await stack.api.request('POST', `/v1/jobs/${job.id}/items`, body, headers)
    expect(await stack.api.items(job.id)).toMatchObject([item, item])
  })

  test('with the same Idempotency-Key gives the same job, and 409 for another body', async ({ scene }) => {
    const body = { pipeline: 'plain', items: scene.scripts(20, [{ name: 'call' }]) }
    const headers = { 'idempotency-key': 'the same' }
    const answers = await Promise.all(range(3).map(() => submit(body, headers)))
    const job = await ended(answers[0].body)
    answers.push(await submit(body, headers))
    expect(answers.map(({ status, body: { id } }) => [status, id])).toEqual(answers.map(() => [202, job.id]))
    expect(job.counts).toMatchObject({ total: 20, succeeded: 20 })
    expectProblem(await submit({ ...body, concurrency: 1 }, headers), 409, /Idempotency-Key/)
    expect(keysOf(scene.calls())).toEqual(range(20))
  })
})
