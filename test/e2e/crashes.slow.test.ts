import { describe, expect, test } from 'vitest'
import { range, until } from '../support/index.js'
import { expectSoundRecovery, LIMIT, RESUME_WITHIN_MS } from './recovery.js'
import { stepsByItem, useStack, walks, workersIn } from './walks.js'

const stack = useStack(['limited', 'poison', 'unloadable', 'plain', 'crashing'])

// By itself, as its bound on time must not compete with the items below that loop and fill memory.
test('killed workers cost no item its outcome, and no limit is passed', async () => {
  const { api, downstream } = stack
  const size = { count: 24, steps: 3 }
  const { id } = await api.submit('limited', walks(size.count, `${downstream.url}/killed`, { steps: 3, ms: 100 }))
  await until(() => downstream.calls('/killed').length >= 20)
  const release = downstream.hold('/killed')
  await until(() => downstream.open('/killed').length === LIMIT)
  const before = downstream.calls('/killed').length
  const killedAt = Date.now()
  for (const pid of workersIn(downstream.open('/killed'))) process.kill(Number(pid), 'SIGKILL')
  release()

  expect(await api.ended(id)).toMatchObject({ status: 'succeeded', counts: { succeeded: size.count } })
  const calls = downstream.calls('/killed')
  expect(calls[before].start - killedAt).toBeLessThan(RESUME_WITHIN_MS)
  expectSoundRecovery(calls, size)
  expect(stack.logs.join()).toContain('An invocation of consumer:limited was killed')
})

describe.concurrent('after a fault', () => {
  // Its six crashes would take six minutes if each waited out a lease, and the test would time out.
  test("with default settings, an item that crashes its worker is found by Lambda's reports", async () => {
    const url = `${stack.downstream.url}/crashing`
    const { job, items } = await stack.api.run('crashing', walks(20, url).with(7, { id: '7', url, crashes: true }))
    expect(job.counts).toMatchObject({ succeeded: 19, failed: 1 })
    expect(items[7]).toMatchObject({ attempts: 3, error: { name: 'WorkerCrashed' } })
  })

  test.each([
    ['exits the process', 'exit', /exit/],
    ['runs out of memory', 'memory', /memory/],
    ['loops for ever', 'loop', /loop|block/],
    ['leaves an unhandled rejection', 'rejection', /nobody awaited this/],
  ])('an item that %s fails alone, with maxAttempts 1', async (_, poison, message) => {
    const inputs = walks(5, `${stack.downstream.url}/${poison}`).with(2, { id: '2', url: stack.downstream.url, poison })
    const { job, items } = await stack.api.run('poison', inputs)
    expect(items.map(({ status }) => status)).toEqual(['succeeded', 'succeeded', 'failed', 'succeeded', 'succeeded'])
    expect(items.map(({ attempts }) => attempts)).toEqual([1, 1, 1, 1, 1])
    expect(items[2].error.message).toMatch(message)
    expect(job.counts).toMatchObject({ total: 5, succeeded: 4, failed: 1 })
  })

  test('a pipeline that throws on load fails its job with that error, and then rests', async () => {
    const { api, downstream, probe } = stack
    const { job } = await api.run('unloadable', walks(3, `${downstream.url}/unloadable`))
    expect(job).toMatchObject({ status: 'failed', error: { name: 'TypeError', message: 'DATABASE_URL is not set' } })
    expect(job.counts).toMatchObject({ total: 3, pending: 0, running: 0, succeeded: 0 })
    await until(async () => Object.values(await probe.queue('unloadable').depth()).every((count) => count === 0))
    expect(probe.usage().functions.find((each) => each.function === 'consumer:unloadable').invocations).toBeLessThan(10)
  })

  test('jobs whose only message was purged or dead-lettered still end', async () => {
    const { api, downstream, probe } = stack
    const [queue, deadLetters] = [probe.queue('plain'), probe.deadLetterQueue('plain')]
    const at = new Date(Date.now() + 25_000).toISOString()
    const submit = (path: string) =>
      api.submit(
        'plain',
        walks(3, downstream.url + path).map((walk) => ({ ...walk, at })),
        { notBeforeField: 'at' },
      )
    const jobs = { '/purged': await submit('/purged'), '/dead': await submit('/dead') }
    await until(async () => {
      const { ready, inFlight, delayed } = await queue.depth()
      return delayed >= 1 && ready + inFlight === 0
    })
    await queue.purge()
    await deadLetters.send({ format: 1, jobId: jobs['/dead'].id })

    for (const [path, { id }] of Object.entries(jobs)) {
      expect((await api.ended(id)).status).toBe('succeeded')
      expect(stepsByItem(downstream.calls(path))).toEqual(range(3).map(() => [0]))
    }
    expect(await deadLetters.depth()).toEqual({ ready: 0, inFlight: 0, delayed: 0 })
  })
})
