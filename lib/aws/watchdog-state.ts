/** The slots of the BigInt64Array that the main thread writes and the watchdog thread reads. */
export const SLOT = {
  /** When the running invocation must be over, in ms since 1970. Zero between invocations. */
  endBy: 0,
  blockingAllowedUntil: 1,
  /** Goes up while the event loop turns. */
  beats: 2,
} as const

export const BEAT_MS = 250
