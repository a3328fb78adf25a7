/** The slots of the BigInt64Array that the main thread writes and the watchdog thread reads. */
export const SLOT = {
  /** When the running invocation must be over, by `steadyNow`. Zero between invocations. */
  endBy: 0,
  blockingAllowedUntil: 1,
  /** Goes up while the event loop turns. */
  beats: 2,
} as const

export const BEAT_MS = 250

/** The one clock that both threads are sure to share: code in the main thread may have replaced its `Date`. */
export const steadyNow = (): number => Number(process.hrtime.bigint() / 1_000_000n)
