import { Refusal } from '../../model/refusal.js'
import type { Settings } from '../../model/settings.js'
import { type JobOptions, type JobStatus, OUTCOMES } from '../../model/shapes.js'
import { DAY_MS } from '../../model/units.js'
import { finishUpgrade, hasFormat1Workers, isFormat1 } from '../../store/format-1.js'
import type { JobRow, Notice, Range, Stop } from '../../store/job-row.js'
import { BLOCK_ITEMS } from '../../store/keys.js'
import { includes } from '../ranges.js'
import { HOPELESS, isHopeless, noteSetback } from '../setbacks.js'
import { CLOCK_SKEW_MS } from '../timing.js'
import { beginExport, expireExport } from './export.js'
import { endedCount, noteProgress, noteWhere, whyTooManyFailed } from './outcomes.js'
import { keepingFrom } from './retention.js'
import { hasUnread, newSource, reopenSource, sealTimeOf, whySourceStops } from './source.js'
import { addTodo, tidyTodo, waitsForHold } from './todo.js'

/*
 * A job's life. Nothing outside this file pauses, stops, ends or reopens a job.
 *
 *   running <-> paused
 *      |  \       |     cancel, deadline, a failure rule, a broken pipeline
 *      |   stopping     no step starts; running ones end, and undos run. Shown as running.
 *      |      |
 *      v      v         no worker is left
 *       ended           succeeded, failed, cancelled or expired; retry makes it running again
 */

export const IDLE_EXPIRY_DAYS = 7
const MAX_REDOS = 1000
const MAX_PENDING_NOTICES = 20
const NOTICE_LIFE_MS = DAY_MS

export const statusOf = (job: JobRow): JobStatus => job.end?.status ?? (job.paused ? 'paused' : 'running')

export const concurrencyOf = ({ options, settings }: JobRow): number =>
  Math.min(options.concurrency ?? Infinity, settings.concurrency)

export const deadlineOf = (job: JobRow): number => job.runAt + (job.options.deadlineMs ?? Infinity)

/** An open job expires once nobody has touched it for a week, unless it still has work to get on with. */
export function idleExpiryOf(job: JobRow): number {
  const isIdle = !job.sealed && !job.source && job.claims.length === 0 && (job.paused || job.todo.length === 0)
  return isIdle ? job.touchedAt + IDLE_EXPIRY_DAYS * DAY_MS : Infinity
}

const noticeExpiryOf = (notice: Notice): number => notice.createdAt + NOTICE_LIFE_MS

export const settingsFor = ({ concurrency, itemsPerWorker, timeoutMs, hasOnFinish }: Settings): JobRow['settings'] => ({
  concurrency,
  itemsPerWorker,
  timeoutMs,
  hasOnFinish,
})

export interface NewJob {
  readonly id: string
  readonly pipeline: string
  readonly settings: Settings
  readonly options: JobOptions
  readonly retentionMs: number
}

export function newJob({ id, pipeline, settings, options, retentionMs }: NewJob, now: number): JobRow {
  const { sealed = true, keyField = 'id', ...rules } = options
  return {
    id,
    pipeline,
    createdAt: now,
    version: 0,
    options: { ...rules, keyField },
    settings: settingsFor(settings),
    run: 0,
    runAt: now,
    redos: [],
    liftedAt: 0,
    touchedAt: now,
    sealed: sealed && !options.from,
    source: options.from && newSource(),
    paused: false,
    stop: null,
    end: null,
    notices: [],
    total: 0,
    tail: null,
    sliceItems: BLOCK_ITEMS,
    pagedTo: 0,
    counts: { succeeded: 0, skipped: 0, failed: 0, cancelled: 0 },
    where: { succeeded: [], skipped: [], failed: [], cancelled: [] },
    failures: [],
    warnings: [],
    recent: '',
    progress: [[now, 0]],
    feed: { chunks: 0, entries: [] },
    todo: [],
    claims: [],
    cancels: [],
    workers: {},
    queuedAt: now,
    parked: null,
    setbacks: { count: 0, at: 0 },
    retentionMs,
    keptUntil: keepingFrom(now, retentionMs),
  }
}

/** Someone changed the job, so whatever its last worker left waiting for is worth another look. */
export function touch(job: JobRow, now: number): void {
  job.touchedAt = now
  // A job that is waiting for a worker keeps its place.
  if (job.parked || job.todo.every(({ wakeAt }) => wakeAt > now)) job.queuedAt = now
  job.parked = null
}

export function refuseIfOver(job: JobRow, verb: string): void {
  if (job.end) throw new Refusal(409, `Cannot ${verb} job ${job.id}: it has ended as ${job.end.status}`)
  if (job.stop) throw new Refusal(409, `Cannot ${verb} job ${job.id}: it is stopping. ${job.stop.message}`)
}

export function seal(job: JobRow): void {
  job.sealed = true
}

export function setPaused(job: JobRow, paused: boolean, now: number): void {
  refuseIfOver(job, paused ? 'pause' : 'resume')
  if (job.paused === paused) return
  job.paused = paused
  touch(job, now)
}

export function cancel(job: JobRow): void {
  if (job.end && job.end.status !== 'cancelled') refuseIfOver(job, 'cancel')
  stop(job, { status: 'cancelled', code: 'cancel', message: 'The job was cancelled' })
}

/** The first reason to stop is the one that stands. */
export function stop(job: JobRow, reason: Stop): void {
  if (job.stop || job.end) return
  job.stop = reason
  job.paused = false
  job.parked = null
  for (const todo of job.todo) todo.wakeAt = 0
}

/** Stops a job whose pipeline cannot run. A later retry picks up from the recorded steps. */
export function abandon(job: JobRow, reason: Pick<Stop, 'message' | 'error'>): void {
  stop(job, { status: 'failed', code: 'pipeline', ...reason })
  if (job.stop && !job.end) job.stop.abandoned = true
}

/** Frees the job from every Retry-After and outage that began before now. Its next worker lifts those that it meets. */
export function lift(job: JobRow, now: number): void {
  if (job.end) refuseIfOver(job, 'lift the holds of')
  job.liftedAt = now
  if (job.source && !job.source.sender) job.source.dueAt = 0
  wake(job)
  touch(job, now)
}

/** Whatever limit it waits for is worth another look. */
export function wake(job: JobRow): void {
  for (const todo of job.todo) if (waitsForHold(todo)) todo.wakeAt = 0
  job.parked = null
}

export function retry(job: JobRow, now: number, redo?: string): void {
  if (!job.end) throw new Refusal(409, `Cannot retry job ${job.id}: it is still ${statusOf(job)}`)
  if (job.counts.failed + job.counts.cancelled === 0 && !hasUnread(job)) {
    if (job.export?.status === 'failed') beginExport(job, now)
    return
  }
  job.notices = job.notices.filter(({ status }) => status === 'pending')
  if (job.notices.length >= MAX_PENDING_NOTICES) {
    throw new Refusal(409, `Cannot retry job ${job.id} yet: ${job.notices.length} of its endings wait to be delivered`)
  }
  if (redo !== undefined && job.redos.length >= MAX_REDOS) {
    throw new Refusal(409, `A job can be retried with redo ${MAX_REDOS} times at most. Submit its items again.`)
  }
  // A slice that is reopened may hold recorded steps, and only its journal knows whether they can be undone.
  const reopened = [...job.where.failed, ...job.where.cancelled].map((range) => wholeSlicesOver(job, range))
  addTodo(
    job,
    reopened.map((range) => ({ range, wakeAt: 0, stamp: job.version, undo: job.hasUndo })),
  )
  job.run++
  if (redo !== undefined) job.redos.push([job.run, redo])
  job.queuedAt = now
  job.runAt = now
  job.stop = job.end = null
  reopenSource(job)
  job.counts = { ...job.counts, failed: 0, cancelled: 0 }
  job.where = { ...job.where, failed: [], cancelled: [] }
  job.failures = []
  job.warnings = []
  job.recent = ''
  job.progress = [[now, endedCount(job)]]
  job.setbacks = { count: 0, at: now }
  touch(job, now)
}

/** Slices may have been cut since the range was noted, but none ever crosses the edge of a block. */
function wholeSlicesOver({ pagedTo, total }: JobRow, [from, to]: Range): Range {
  return [
    from < pagedTo ? from : Math.max(pagedTo, Math.floor(from / BLOCK_ITEMS) * BLOCK_ITEMS),
    to <= pagedTo ? to : Math.min(total, Math.ceil(to / BLOCK_ITEMS) * BLOCK_ITEMS),
  ]
}

/** Frees a worker's place, and leaves its slices to be fenced by whoever takes them over. */
export function loseWorker(job: JobRow, worker: string, now: number): void {
  noteSetback(job.setbacks, job.workers[worker]?.joinedAt ?? now, now)
  delete job.workers[worker]
  for (const claim of job.claims) if (claim.worker === worker) claim.worker = null
  job.parked = null
}

/** Applies all that follows from the time and the counts. Every write of a job goes through it. */
export function settle(job: JobRow, now: number): void {
  for (const [worker, { expires = Infinity }] of Object.entries(job.workers)) {
    if (expires + CLOCK_SKEW_MS <= now) loseWorker(job, worker, now)
  }
  if (isFormat1(job) && !hasFormat1Workers(job)) finishUpgrade(job)
  for (const notice of job.notices) {
    if (notice.status === 'pending' && noticeExpiryOf(notice) <= now) notice.status = 'failed'
  }
  expireExport(job, now)
  if (job.end) return

  if (sealTimeOf(job) <= now) seal(job)
  const reason = whyStop(job, now)
  if (reason) stop(job, reason)
  if (isHopeless(job.setbacks)) abandon(job, { message: HOPELESS })
  const allEnded = endedCount(job) === job.total
  if (allEnded) job.todo = []
  if (job.stop) cutOff(job)
  tidyTodo(job, now)
  const open = [...job.todo, ...job.claims]
  job.cancels = job.cancels.filter((index) => open.some(({ range }) => includes(range, index)))

  const isQuiet = job.claims.length === 0 && Object.keys(job.workers).length === 0
  if (isQuiet && job.todo.length === 0 && (job.stop || (job.sealed && allEnded))) end(job, now)
}

/** Drops waiting items. They are cancelled by having no outcome when the job ends, so this writes nothing. */
function cutOff(job: JobRow): void {
  const dropped = job.todo.filter(({ undo }) => !undo || job.stop?.abandoned)
  if (dropped.length === 0) return
  noteWhere(
    job,
    'cancelled',
    dropped.map(({ range }) => range),
  )
  job.todo = job.todo.filter((todo) => !dropped.includes(todo))
}

function whyStop(job: JobRow, now: number): Stop | undefined {
  if (now >= deadlineOf(job)) {
    return { status: 'expired', code: 'deadline', message: `The deadline of ${job.options.deadlineMs} ms passed` }
  }
  if (now >= idleExpiryOf(job)) {
    return {
      status: 'expired',
      code: 'idle',
      message: `The job stayed open and untouched for ${IDLE_EXPIRY_DAYS} days`,
    }
  }
  return whyTooManyFailed(job) ?? whySourceStops(job)
}

function end(job: JobRow, now: number): void {
  job.counts.cancelled += job.total - endedCount(job)
  // A deadline that cut nothing off was met.
  if (job.stop?.code === 'deadline' && job.sealed && job.counts.cancelled === 0) job.stop = null
  job.stop ??= whyTooFewSucceeded(job)
  const passed = job.options.minSuccesses !== undefined || job.counts.failed === 0
  job.end = { status: job.stop?.status ?? (passed ? 'succeeded' : 'failed'), at: now }
  job.sealed = true
  job.paused = false
  job.parked = null
  for (const outcome of OUTCOMES) if (job.counts[outcome] === 0) job.where[outcome] = []
  noteProgress(job, now)
  beginExport(job, now)
  if (job.settings.hasOnFinish) job.notices.push(newNotice(job, 'onFinish', now))
  if (job.options.callback) job.notices.push(newNotice(job, 'callback', now))
}

function whyTooFewSucceeded({ options: { minSuccesses = 0 }, counts: { succeeded } }: JobRow): Stop | null {
  if (succeeded >= minSuccesses) return null
  return {
    status: 'failed',
    code: 'minSuccesses',
    message: `${succeeded} items succeeded, and minSuccesses is ${minSuccesses}`,
  }
}

function newNotice({ id, run }: JobRow, kind: Notice['kind'], now: number): Notice {
  return { kind, id: `${id}-${run}`, run, createdAt: now, status: 'pending', attempts: 0, dueAt: now }
}
