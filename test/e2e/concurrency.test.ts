import { expect, test } from 'vitest'
import { range, until } from '../support/index.js'
import { useStack, walks, workersIn } from './walks.js'

const stack = useStack(['shared'])

test("three jobs over several workers reach the pipeline's concurrency, and pass neither it nor their own", async () => {
  const { api, downstream } = stack
  const own = { a: 2, b: 7, c: 8 }
  const release = downstream.hold('/three')
  const jobs = await Promise.all(
    Object.entries(own).map(([name, concurrency]) =>
      api.submit('shared', walks(10 * concurrency, `${downstream.url}/three/${name}`, { ms: 150 }), { concurrency }),
    ),
  )
  await until(() => downstream.open('/three').length >= 12)
  release()

  for (const { id } of jobs) expect((await api.ended(id)).status).toBe('succeeded')
  expect(downstream.peak('/three')).toBe(12)
  for (const [name, concurrency] of Object.entries(own)) {
    expect(downstream.calls(`/three/${name}`)).toHaveLength(10 * concurrency)
    expect(downstream.peak(`/three/${name}`)).toBeLessThanOrEqual(concurrency)
  }
  const workers = workersIn(downstream.calls('/three'))
  expect(workers.size).toBeGreaterThanOrEqual(4)
  for (const worker of workers)
    expect(downstream.peak(({ headers }) => headers.worker === worker)).toBeLessThanOrEqual(3)
})

test('a job with concurrency 1 runs in input order', async () => {
  const { api, downstream } = stack
  await api.run('shared', walks(300, `${downstream.url}/ordered`), { concurrency: 1 })
  expect(downstream.calls('/ordered').map(({ key }) => Number(key))).toEqual(range(300))
  expect(downstream.peak('/ordered')).toBe(1)
})
