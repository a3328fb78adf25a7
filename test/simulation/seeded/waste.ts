import { sumOf } from '../../../lib/model/sum.js'
import type { Span } from '../world/downstream.js'
import { MB } from '../world/memory.js'
import { START } from '../world/time.js'
import { type Checker, isFaultFree } from './history.js'
import { HUGE_CHARS } from './pipeline.js'

// Bounds on cost. They are meant to catch what is out of all proportion, and so are loose.

/** How long a worker may stay after a call or a user's request, in case more work comes. */
const LINGER_MS = 5000
const REQUESTS = { aCall: 20, aUserAction: 60, aWorkerSecond: 15, aWakeUp: 10 }
/** How many times as much Lambda time a seed with faults may take. */
const WITH_FAULTS = 5
/** SQS delays a message this long at most, so a long wait may take a short invocation each time. */
const WAKE_UP = { everyMs: 900_000, ms: 200 }
/** Beside the values of its running items, of which it may hold a few copies. */
const WORKER_BYTES = 2 * MB
const COPIES = 4

function coveredMs(spans: readonly Span[]): number {
  let [ms, until] = [0, 0]
  for (const { start, end } of spans.toSorted((a, b) => a.start - b.start)) {
    ms += Math.max(0, end - Math.max(start, until))
    until = Math.max(until, end)
  }
  return ms
}

export const costIsInProportion: Checker = function* (history) {
  const { plan, world, jobs } = history
  const { calls } = world.downstream
  const actions = sumOf(jobs, ({ plan }) => 2 + plan.actions.length)
  const wakeUps = (jobs.length * (world.time.now - START)) / WAKE_UP.everyMs
  // One more than the load needs, for handovers.
  const workers = Math.ceil(plan.settings.concurrency / plan.settings.itemsPerWorker) + 1
  const busyMs = coveredMs(calls.map(({ start, end }) => ({ start, end: end + LINGER_MS })))
  const allowedMs = workers * busyMs + Math.min(actions, 10) * LINGER_MS + actions * 100 + wakeUps * WAKE_UP.ms
  const isCalm = isFaultFree(history) && !plan.deployAfterMs
  // Faults cost time too, but no fault may leave workers calling one another for nothing.
  const mostMs = isCalm ? allowedMs : WITH_FAULTS * allowedMs + world.mishaps * plan.functionTimeoutMs
  if (world.lambdaMs > mostMs) {
    yield `${calls.length} calls took ${Math.round(world.lambdaMs)} ms of Lambda, and ${Math.round(mostMs)} would do`
  }
  if (!isCalm) return

  const { requests } = world.table.usage.consumer
  const allowed =
    calls.length * REQUESTS.aCall +
    actions * REQUESTS.aUserAction +
    (Math.min(world.lambdaMs, allowedMs) / 1000) * REQUESTS.aWorkerSecond +
    wakeUps * REQUESTS.aWakeUp
  if (requests > allowed) yield `${calls.length} calls took ${requests} requests, and ${Math.round(allowed)} would do`
}

/** Late in a job of large values, workers hold those of the items that run, and not those of the items that ran. */
export const memoryIsBounded: Checker = function* ({ plan, workerBytes = 0 }) {
  const allowed = WORKER_BYTES + plan.settings.concurrency * COPIES * HUGE_CHARS
  if (workerBytes > allowed)
    yield `Workers kept ${(workerBytes / MB).toFixed(1)} MB, and ${(allowed / MB).toFixed(1)} would do`
}
