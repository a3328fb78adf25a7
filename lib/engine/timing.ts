import { hash32 } from './ids.js'

/** How far two machines' clocks may differ. A lease is taken over only this long after it ends. */
export const CLOCK_SKEW_MS = 1000

/** How long a step that timed out has to act on its signal before its permits go to another. */
export const ABORT_GRACE_MS = 500

/** An aborted call has ended here a moment before the other side sees its connection close. */
export const ABORT_LINGER_MS = 50

/** How long loading the pipeline's code may block a worker. */
export const LOAD_LEASE_MS = 8000

/** A worker waits this long at most for something to start. What is further off is parked. */
export const MAX_IDLE_MS = 2500

/** How far the index of live jobs is trusted to lag. Past that, the sweeper finds what was missed. */
export const INDEX_LAG_MS = 2000

/** Kept free at the end of an invocation, to record what ran and hand over. */
export const handoverMs = (functionTimeoutMs: number): number =>
  Math.min(15_000, Math.max(2000, functionTimeoutMs / 20))

/** The longest step timeout that a function with this timeout can honour. One second goes to starting up. */
export const longestStepMs = (functionTimeoutMs: number): number =>
  Math.floor(functionTimeoutMs - handoverMs(functionTimeoutMs) - 1000)

/** This many workers can share a row at full speed. More all slow down alike, so that the row's load stays the same. */
export const crowding = (workers: number): number => Math.max(1, workers / 6)

/**
 * Each worker adds both to a row's size and to its traffic. Above 1, those two would use up a partition's throughput,
 * so workers read that much less often, write that much less often, and claim that much more at a time.
 */
export const congestion = (workers: number): number => (workers / 600) ** 2

/** How often each of several workers reads a row that they share. Short of congestion, news takes two seconds at most. */
export const pollMs = (aloneMs: number, workers: number): number =>
  Math.max(Math.min(1200, aloneMs * crowding(workers)), 2500 * congestion(workers))

/** A worker reads all its jobs at the same moments, so that one request serves them, and each worker at other ones. */
export function nextPollAt(worker: string, readAt: number, everyMs: number): number {
  const offset = (hash32(worker) / 2 ** 32) * everyMs
  return Math.ceil((readAt + everyMs / 2 - offset) / everyMs) * everyMs + offset
}

/** The worker can no longer prove that its slices and permits are its own. */
export class WorkerLost extends Error {
  override name = 'WorkerLost'
}
