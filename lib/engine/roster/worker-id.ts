import { digest } from '../ids.js'
import { CLOCK_SKEW_MS } from '../timing.js'

const TAG_CHARS = 7

const tagOf = (invocation: string): string => digest(invocation).slice(0, TAG_CHARS)

/** Tells the invocation, and the second in which it began: Lambda gives a message's next delivery the same request id. */
export const workerIdOf = (invocation: string, now: number): string =>
  tagOf(invocation) + Math.floor(now / 1000).toString(36)

/** Whether that worker ran in an invocation which had ended by `endedAt`. */
export const ranIn = (worker: string, invocation: string, endedAt: number): boolean =>
  worker.startsWith(tagOf(invocation)) && Number.parseInt(worker.slice(TAG_CHARS), 36) * 1000 <= endedAt + CLOCK_SKEW_MS
