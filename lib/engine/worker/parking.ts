import type { JobRow, Parking, Todo } from '../../store/job-row.js'
import { isDue } from '../job/todo.js'
import { isFarOff } from '../limits/gate.js'
import { MAX_IDLE_MS } from '../timing.js'
import type { Holdup } from './holdups.js'

// When a job that can start nothing goes back on the agenda, and for how long, as pure functions.

/** Why a worker has decided to park a job. It is written once the job's slices have gone back. */
export interface Stall {
  readonly holdups: readonly Holdup[]
  /** The row that it decided on. */
  readonly knew: Pick<JobRow, 'touchedAt' | 'total' | 'stop'>
  /** Only closed groups held it up, so an item of another group could start. */
  readonly isByGroups: boolean
}

/**
 * Waiting is free. A job with nothing running is parked if all that holds it up is known to be far off. If that is
 * not known, it only gives up its slots after a while, and stays in hand, where it hears at once of a free permit.
 */
export function whileStalled(holdups: readonly Holdup[], stalledMs: number, now: number): 'wait' | 'yield' | 'park' {
  if (holdups.length === 0) return 'wait'
  if (holdups.every(({ until }) => isFarOff(until, now))) return 'park'
  // The longer bound is for a rate whose next start others keep taking.
  return stalledMs < MAX_IDLE_MS * (holdups.some(({ until }) => isDue(until, now)) ? 3 : 1) ? 'wait' : 'yield'
}

/** The job has changed since the decision, or has due items whose groups the worker has not seen. */
export function isOutdated({ knew, isByGroups }: Stall, job: JobRow, now: number): boolean {
  const hasChanged = job.touchedAt !== knew.touchedAt || job.total !== knew.total || !job.stop !== !knew.stop
  return hasChanged || (isByGroups && job.todo.some(({ groups, wakeAt }) => !groups && wakeAt <= now))
}

/** Items' own times are in the job's row already, so a job is parked only if a limit holds up items that are due. */
export function parkingFor(holdups: readonly Holdup[], todo: readonly Todo[], now: number): Parking | null {
  const limits = holdups.filter(({ isOwnTime }) => !isOwnTime).sort((a, b) => a.until - b.until)
  const [first] = limits
  if (!first) return null
  const laterAt = Math.min(...todo.map(({ wakeAt, why }) => (wakeAt > now && why !== 'group' ? wakeAt : Infinity)))
  const until = Math.min(laterAt, ...holdups.map((each) => each.until))
  const { name, units } = first.limit ?? {}
  const isInLine = name !== undefined && laterAt === Infinity && holdups.every(({ limit }) => limit?.name === name)
  return { until, waits: limits.map(({ wait }) => wait), limit: name, units, isInLine: isInLine || undefined }
}
