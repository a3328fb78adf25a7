import { noSuchJob } from '../../model/refusal.js'
import { isFormat1 } from '../../store/format-1.js'
import type { JobRow, Listing } from '../../store/job-row.js'
import type { Services } from '../ports.js'
import { announce } from '../roster/update.js'
import { settle, statusOf } from './life.js'
import { listingOf } from './listing.js'
import { isForgotten, planRenewal } from './retention.js'

export const FEED_CHUNK_ENTRIES = 32

/** Changes the job in place. It may run again on a newer row, even on one that already holds its change. */
export type Change = (job: JobRow, now: number) => void

export async function readJob({ store, clock }: Pick<Services, 'store' | 'clock'>, id: string): Promise<JobRow> {
  const job = await store.getJob(id)
  if (!job || isForgotten(job, clock.now())) throw noSuchJob(id)
  return job
}

/**
 * The one way a job changes: read, change, settle, write if nobody else did, and tell the pipeline if the job now
 * needs a worker sooner. A `guess` at the row saves the read when it is right. One that `isFresh` is believed even if
 * nothing is then written to prove it.
 */
export function updateJob(
  services: Services,
  id: string,
  change: Change,
  guess?: JobRow,
  isFresh = false,
): Promise<JobRow> {
  const { store, clock, isWorker } = services
  let hasTried = false
  let rivals = 1
  const round = async (isFirst: boolean): Promise<JobRow | undefined> => {
    const before = (isFirst && guess) || (await readJob(services, id))
    const text = JSON.stringify(before)
    const listed = isWorker || isFormat1(before) ? undefined : listingOf(before)
    const job: JobRow = before === guess ? JSON.parse(text) : before
    const now = clock.now()
    rivals = Object.keys(job.workers).length + 1
    settle(job, now)
    change(job, now)
    settle(job, now)
    const renewal = isFormat1(job) ? undefined : planRenewal(job, now)
    if (renewal) await store.renewals.put(renewal)
    const isSame = JSON.stringify(job) === text
    if (isSame && before === guess && !isFresh) return undefined
    hasTried ||= !isSame
    if (!isSame && !(await write(services, job))) return undefined
    // A write that seemed to lose may have happened, and then nobody has told of it yet.
    if (hasTried) await tellPipeline(services, job, isSame ? undefined : listed)
    return job
  }
  return store.untilWritten(round, () => (isWorker ? rivals : Infinity))
}

/** A job with this id may be there already, from another try of the same submit. */
export async function createJob(services: Services, created: JobRow): Promise<JobRow> {
  settle(created, services.clock.now())
  return retell(services, (await write(services, created)) ? created : await readJob(services, created.id))
}

/** For a request that is repeated, since its first try may have died before it told the pipeline. */
export async function retell(services: Services, job: JobRow): Promise<JobRow> {
  await tellPipeline(services, job, undefined)
  return job
}

/**
 * Copies the oldest feed entries to a row of their own, and gives the change that then drops them from the job row.
 * Only entries that are already stored move out, so two writers of one chunk write the same.
 */
export async function spillFeed({ store }: Services, job: JobRow): Promise<Change> {
  const { chunks, entries } = job.feed
  const count = Math.floor(entries.length / FEED_CHUNK_ENTRIES)
  const chunkAt = (at: number): JobRow['feed']['entries'] =>
    entries.slice(at * FEED_CHUNK_ENTRIES, (at + 1) * FEED_CHUNK_ENTRIES)
  await Promise.all(Array.from({ length: count }, (_, at) => store.putFeedChunk(job, chunks + at, chunkAt(at))))
  return ({ feed }) => {
    for (; feed.chunks < chunks + count; feed.chunks++) feed.entries.splice(0, FEED_CHUNK_ENTRIES)
  }
}

function write({ store }: Services, job: JobRow): Promise<boolean> {
  job.version++
  return store.putJob(job, statusOf(job), listingOf(job))
}

/** A job's own workers read its row, so there is news only for one that has none. */
async function tellPipeline(services: Services, job: JobRow, before: Listing | undefined): Promise<void> {
  const listing = listingOf(job)
  if (services.isWorker || listing?.kind !== 'due' || Object.keys(job.workers).length > 0) return
  const wasListed = before?.kind === 'due' && before.limit === listing.limit && before.at <= listing.at
  const isUrgent = job.cancels.length > 0
  if (!wasListed || isUrgent) await announce(services, job.pipeline, { id: job.id, at: listing.at })
}
