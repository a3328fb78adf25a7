import assert from 'node:assert/strict'
import { createHash, randomUUID } from 'node:crypto'
import { type Item, type Job, SluiceClient } from '../lib/client/index.js'
import type { SavedFile } from '../lib/pipeline/index.js'

interface Subject {
  readonly client: SluiceClient
  readonly url: string
  /** A URL that the stack can reach and that answers a GET with 200. */
  readonly target: string
  readonly signal: AbortSignal
}

type Check = (subject: Subject) => Promise<void>

export const refusesUnsigned: Check = ({ url, signal }) =>
  assert.rejects(new SluiceClient({ url, sign: false }).pipelines({ signal }), /answered 403/, 'The API is open')

/** Between them, these call every function and use every grant but the one on dead letters. */
export const CHECKS: Record<string, Check> = {
  async 'runs a job once, however often it is submitted'({ client, target, signal }): Promise<void> {
    // Spaces and signs in a query are where a signature goes wrong.
    const inputs = Array.from({ length: 20 }, (_, index) => ({ id: `é ${index}+/&`, url: target }))
    const options = { idempotencyKey: randomUUID(), concurrency: 4, signal }
    const job = await client.submit('http', inputs, options)
    assert.equal((await client.submit('http', inputs, options)).id, job.id)
    assert.equal((await succeeded(client, job, signal)).length, 20)
    const found = await collect(client.items(job, { key: 'é 7+/&', signal }))
    assert.deepEqual(
      found.map(({ index }) => index),
      [7],
    )
  },

  async 'saves a file and gives a link to it'({ client, target, signal }): Promise<void> {
    const job = await client.submit('http', [{ url: target, save: true }], { signal })
    const [item] = await succeeded(client, job, signal)
    const { file } = (item as Item).result as { file: SavedFile }
    const response = await fetch(await client.fileUrl(job, file.uri, { signal }), { signal })
    assert.equal(
      createHash('sha256')
        .update(new Uint8Array(await response.arrayBuffer()))
        .digest('hex'),
      file.sha256,
    )
  },

  async 'fails a bad item alone, and retries it'({ client, target, signal }): Promise<void> {
    const job = await client.submit('http', [target, { url: 7 }], { signal })
    await client.wait(job, { signal })
    await client.retry(job, { signal })
    const { status, retries, counts } = await client.wait(job, { signal })
    assert.deepEqual([status, retries, counts.succeeded, counts.failed], ['failed', 1, 1, 1])
  },

  async 'pauses, appends, resumes and seals'({ client, target, signal }): Promise<void> {
    const job = await client.submit('http', [target], { sealed: false, signal })
    assert.equal((await client.pause(job, { signal })).status, 'paused')
    await client.append(job, [target, target], { signal })
    await client.resume(job, { signal })
    await client.seal(job, { signal })
    assert.equal((await succeeded(client, job, signal)).length, 3)
  },

  async 'wakes for an item that is due later'({ client, target, signal }): Promise<void> {
    const at = new Date(Date.now() + 4000).toISOString()
    const job = await client.submit('http', [{ url: target, at }], { notBeforeField: 'at', signal })
    await succeeded(client, job, signal)
    const { finishedAt } = await client.job(job, { signal })
    assert.ok(finishedAt && finishedAt >= at, `Due at ${at}, yet finished at ${finishedAt}`)
  },

  async 'cancels a job, and lists it'({ client, signal }): Promise<void> {
    const job = await client.submit('http', [], { sealed: false, signal })
    await client.cancel(job, { signal })
    assert.equal((await client.wait(job, { signal })).status, 'cancelled')
    // The list reads an index, which may lag, so any job will do.
    assert.equal((await client.jobs({ pipeline: 'http', signal }).next()).value?.pipeline, 'http')
  },

  async 'ends an open job at its deadline'({ client, signal }): Promise<void> {
    const job = await client.submit('http', [], { sealed: false, deadlineMs: 2000, signal })
    assert.equal((await client.wait(job, { signal })).status, 'expired')
  },
}

/** The job's items, once it has succeeded. */
async function succeeded(client: SluiceClient, job: Job, signal: AbortSignal): Promise<Item[]> {
  const items = await collect(client.results(job, { order: 'finish', signal }))
  const { status, failures } = await client.wait(job, { signal })
  assert.equal(status, 'succeeded', `Job ${job.id} ended ${status}: ${failures[0]?.message}`)
  return items
}

async function collect<T>(source: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const value of source) all.push(value)
  return all
}
