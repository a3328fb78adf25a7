/** How far two machines' clocks may differ. A lease is taken over only this long after it ends. */
export const CLOCK_SKEW_MS = 1000

/** How long a step that timed out has to act on its signal before its permits go to another. */
export const ABORT_GRACE_MS = 500

/** A lease runs this much longer than the work it covers, so that it need not be renewed for each step. */
export const LEASE_SLACK_MS = 5000

/** Leases are all renewed in the same two rows, so they grow longer as workers grow many. */
export const crowdSlackMs = (workers: number): number => (workers > 6 ? workers * 300 : 0)

/** A worker that has nothing to do for longer than this parks its pages and ends. */
export const MAX_IDLE_MS = 2500

/** Kept free at the end of an invocation, to record what ran and hand over. */
export const handoverMs = (functionTimeoutMs: number): number =>
  Math.min(15_000, Math.max(2000, functionTimeoutMs / 20))

/** The longest step timeout that a function with this timeout can honour. One second goes to starting up. */
export const longestStepMs = (functionTimeoutMs: number): number =>
  Math.floor(functionTimeoutMs - handoverMs(functionTimeoutMs) - 1000)

/** An aborted call has ended here a moment before the other side sees its connection close. */
export const ABORT_LINGER_MS = 50

/** The lease that a worker joins with, which covers loading the pipeline's code. */
export const LOAD_LEASE_MS = 8000
