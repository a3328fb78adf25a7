import { sleep } from '../../model/clock.js'
import { hasEnded, type JobList, type JobQuery } from '../../model/shapes.js'
import type { JobSummary } from '../../store/job-index.js'
import type { JobRow } from '../../store/job-row.js'
import { statusOf } from '../job/life.js'
import { endedCount } from '../job/outcomes.js'
import { isForgotten } from '../job/retention.js'
import { readJob } from '../job/update.js'
import { viewJob } from '../job/view.js'
import { cursorOf, readCursor } from './cursor.js'
import type { Readers } from './item-list.js'

const DEFAULT_LIMIT = 50
/** A job's JSON can reach some kilobytes, and Lambda answers with at most 6 MB. */
const MAX_JOBS = 200
const MAX_SEARCHED = 20_000

export async function listJobs({ store, clock }: Readers, query: JobQuery): Promise<JobList> {
  const { pipeline, status } = query
  const limit = Math.min(MAX_JOBS, query.limit ?? DEFAULT_LIMIT)
  const isFiltered = pipeline !== undefined || status !== undefined
  const batch = isFiltered ? 1000 : limit + 1
  let [before] = query.cursor ? readCursor(query.cursor, 'jobs', /^[0-9a-z]{20}$/) : []
  const found: JobRow[] = []
  // The index may lag, so a job that it shows as live is a candidate for any status. The row has the last word.
  const mayMatch = (job: JobSummary): boolean =>
    (pipeline ?? job.pipeline) === job.pipeline && ((status ?? job.status) === job.status || !hasEnded(job))
  const matches = (job: JobRow): boolean =>
    (status ?? statusOf(job)) === statusOf(job) && !isForgotten(job, clock.now())

  let isExhausted = false
  for (let searched = 0; !isExhausted && found.length <= limit && searched < MAX_SEARCHED; searched += batch) {
    const summaries = await store.index.listJobs(before, batch)
    const ids = summaries.filter(mayMatch).map(({ id }) => id)
    while (ids.length > 0 && found.length <= limit) {
      const jobs = await store.getJobs(ids.splice(0, limit + 1))
      found.push(...jobs.filter(matches).sort((a, b) => (a.id < b.id ? 1 : -1)))
    }
    isExhausted = summaries.length < batch
    before = summaries.at(-1)?.id ?? before
  }
  const last = found.length > limit ? found[limit - 1]?.id : isExhausted ? undefined : before
  return {
    jobs: found.slice(0, limit).map((job) => viewJob(job, clock.now())),
    cursor: last ? cursorOf('jobs', last) : null,
  }
}

/** Reads until no items are left or the time is up. Often while few are left and they keep ending, as the end is then likely. */
export async function pollUntil<T>(
  { clock }: Readers,
  ms: number,
  read: () => Promise<T>,
  itemsLeft: (value: T) => number,
): Promise<T> {
  const startedAt = clock.now()
  let changed = { at: startedAt, left: 0 }
  for (;;) {
    const value = await read()
    const now = clock.now()
    const left = itemsLeft(value)
    if (left === 0 || now >= startedAt + ms) return value
    if (left !== changed.left) changed = { at: now, left }
    await sleep(clock, Math.min(startedAt + ms - now, 500, 15 + Math.max((now - changed.at) / 50, left / 25)))
  }
}

export function awaitEnd(services: Readers, id: string, ms: number): Promise<JobRow> {
  const itemsLeft = (job: JobRow): number => (job.end ? 0 : Math.max(1, job.total - endedCount(job)))
  return pollUntil(services, ms, () => readJob(services, id), itemsLeft)
}
