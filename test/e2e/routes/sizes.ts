import { describe, expect } from 'vitest'
import { range } from '../../support/index.js'
import { ended, KIB, nested, run, stack, submit, test } from './stack.js'

const LARGEST = 256 * KIB

describe('at the stated limits', () => {
  test('a body of 4 MiB is taken, with inputs of 256 KiB and of 64 levels', async () => {
    const inputs = ['x'.repeat(LARGEST - 2), 1, '€'.repeat(Math.floor((LARGEST - 2) / 3)), nested(64)]
    const text = JSON.stringify({ pipeline: 'echo', items: inputs })
    const { status, body } = await submit(text + ' '.repeat(4 * KIB * KIB - Buffer.byteLength(text)))
    expect(status).toBe(202)
    const items = await stack.api.items((await ended(body)).id)
    expect(items.map(({ result }) => result)).toEqual(inputs)
  })

  test('a result or a step value one byte too long fails its item alone, pointing to files', async () => {
    const { items } = await run([
      { filler: ['x', LARGEST - 1] },
      { stepBytes: LARGEST + 1 },
      { filler: ['x', LARGEST - 2] },
      { stepBytes: LARGEST },
    ])
    const message = expect.stringMatching(/256 KiB.*files/)
    expect(items).toMatchObject([
      { status: 'failed', attempts: 1, error: { message } },
      { status: 'failed', attempts: 1, error: { message, step: 'large' } },
      { status: 'succeeded' },
      { status: 'succeeded' },
    ])
  })

  test("large results are paged under Lambda's 6 MB, even when every character is escaped", async () => {
    const length = LARGEST / 2 - 1
    const { job, items } = await run(range(26).map(() => ({ filler: ['"', length] })))
    const finished = await stack.api.items(job.id, { order: 'finish', limit: 1000 })
    for (const list of [items, finished.sort((a, b) => a.index - b.index)]) {
      expect(list.map(({ index, result }) => [index, (result as string).length])).toEqual(
        range(26).map((at) => [at, length]),
      )
    }
  })
})
