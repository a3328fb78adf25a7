import { expect, test } from 'vitest'
import { until } from '../support/index.js'
import { useStack, walks, workersIn } from './walks.js'

const stack = useStack(['single'])

test('40 slow items with one worker each run side by side', async () => {
  const { api, downstream, probe } = stack
  const release = downstream.hold('/slow')
  const { id } = await api.submit('single', walks(40, `${downstream.url}/slow`))
  // Starts the status function, which would otherwise have to wait its turn behind forty workers.
  await api.job(id)
  await until(() => downstream.open('/slow').length === 40)
  release()
  expect((await api.ended(id)).counts.succeeded).toBe(40)
  expect(downstream.calls('/slow')).toHaveLength(40)
  expect(workersIn(downstream.calls('/slow')).size).toBe(40)
  expect(probe.killed()).toEqual([])
})
