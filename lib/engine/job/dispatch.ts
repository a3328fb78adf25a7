import type { JobRow } from '../../store/job-row.js'
import { includes, sizeOf } from '../ranges.js'
import { CLOCK_SKEW_MS } from '../timing.js'
import { concurrencyOf, deadlineOf, idleExpiryOf } from './life.js'
import { planRenewal } from './retention.js'

// A call is a message that asks for a worker. The job row lists those on their way, so that only as many are sent
// as the job can use, and one that never arrives is noticed.

/** SQS counts delays in whole seconds, up to 15 minutes. */
const SECOND_MS = 1000
const MAX_DELAY_MS = 900_000
const PATIENCE_MS = 3000
const MAX_PATIENCE_MS = 300_000

export const maxWorkersOf = (job: JobRow): number => Math.ceil(concurrencyOf(job) / job.settings.itemsPerWorker)

/** How many more workers the job has room for. With a concurrency of 1, two never overlap, which keeps the order. */
export function vacancies(job: JobRow): number {
  const staying = Object.values(job.workers).filter(({ draining }) => !draining || concurrencyOf(job) === 1)
  return Math.min(job.crew, maxWorkersOf(job)) - staying.length
}

/** When a new worker would next find something to do. */
export function nextWorkAt(job: JobRow, rest = job.rest): number {
  const isUnclaimed = (index: number): boolean => job.todo.some(({ range }) => includes(range, index))
  if (job.claims.some(({ worker }) => worker === null) || job.cancels.some(isUnclaimed)) return 0
  if (job.paused) return Infinity
  return Math.min(...job.todo.map(({ wakeAt }) => (rest && wakeAt <= rest.from ? rest.until : wakeAt)))
}

/** A message arrived. Which one is not known, and does not matter. */
export function answerCall(job: JobRow, now: number): void {
  if ((job.calls[0] ?? Infinity) > now + CLOCK_SKEW_MS) return
  // The queue is moving, so the other calls that are due are only behind cold starts, and their wait begins again.
  job.calls = job.calls.slice(1).map((at) => Math.max(at, now))
  job.unanswered = 0
}

/** Notes the calls that the job needs and lacks, and returns their delays in seconds. */
export function dispatch(job: JobRow, now: number): number[] {
  const alarmAt = nextAlarmAt(job)
  const workAt = vacancies(job) > 0 ? nextWorkAt(job) : Infinity
  if (job.end && alarmAt === Infinity) job.calls = []
  const awaited = job.calls.filter((at) => at + patienceOf(job) > now)
  if (awaited.length < job.calls.length) job.unanswered++
  job.calls = awaited

  const delays: number[] = []
  const callsBy = (time: number): number => job.calls.filter((at) => at <= Math.max(time, now) + SECOND_MS).length
  const call = (seconds: number): void => {
    delays.push(seconds)
    job.calls.push(now + seconds * SECOND_MS)
  }
  // A worker may come early and wait for its work. An alarm that came early would only have to be set again.
  if (workAt < now + SECOND_MS) {
    const coming = job.calls.filter((at) => at <= now + SECOND_MS / 4).length
    for (let missing = workersWanted(job, now) - coming; missing > 0; missing--) call(0)
  } else if (workAt <= now + MAX_DELAY_MS && callsBy(workAt - SECOND_MS) === 0) {
    call(Math.floor((workAt - now) / SECOND_MS))
  }
  if (alarmAt <= now + MAX_DELAY_MS && callsBy(alarmAt) === 0) call(Math.max(0, Math.ceil((alarmAt - now) / SECOND_MS)))
  job.calls.sort((a, b) => a - b)

  const firstCall = job.calls[0]
  const callDueAt =
    firstCall === undefined ? Math.min(workAt, alarmAt) - MAX_DELAY_MS * 0.75 : firstCall + patienceOf(job)
  const sweepAt = Math.min(callDueAt, nextExpiryAt(job), planRenewal(job, now))
  job.sweepAt = sweepAt === Infinity ? null : Math.ceil(sweepAt / SECOND_MS) * SECOND_MS
  return delays
}

const patienceOf = ({ unanswered }: JobRow): number => Math.min(MAX_PATIENCE_MS, PATIENCE_MS * 2 ** unanswered)

const nextExpiryAt = ({ workers }: JobRow): number =>
  Math.min(...Object.values(workers).map(({ expires }) => expires + CLOCK_SKEW_MS))

/** When the job must be looked at, even if nobody else does. */
function nextAlarmAt(job: JobRow): number {
  const notices = job.notices.filter(({ status }) => status === 'pending').map(({ dueAt }) => dueAt)
  const stops = job.end || job.stop ? [] : [deadlineOf(job), idleExpiryOf(job)]
  return Math.min(nextExpiryAt(job), ...notices, ...stops)
}

function workersWanted(job: JobRow, now: number): number {
  const due = job.paused ? [] : job.todo.filter(({ wakeAt }) => wakeAt < now + SECOND_MS)
  const items = sizeOf([...due, ...job.claims.filter(({ worker }) => worker === null)].map(({ range }) => range))
  return Math.min(vacancies(job), Math.max(1, Math.ceil(items / job.settings.itemsPerWorker)))
}
