import type { Wait } from '../../model/shapes.js'
import type { JobRow } from '../../store/job-row.js'
import { concurrencyOf } from '../job/life.js'
import { nextWorkAt } from '../job/listing.js'
import { isoOf, waitForTime } from '../job/view.js'
import { heldUntil } from '../limits/feedback.js'
import { type Gate, isFarOff, laterOf } from '../limits/gate.js'
import type { Needs } from './admission.js'
import type { Backlog } from './backlog.js'
import { whyWaiting } from './slice.js'

/** Why the scheduler starts no more of a job's items, though one is due. `leasing` is a group not yet asked for. */
export type Obstacle = 'slots' | 'job' | 'groups' | 'leasing' | 'worker'

/** One thing that keeps a job's items from going on. */
export interface Holdup {
  /** Infinity if that is not known. */
  readonly until: number
  readonly wait: Wait
  /** The named limit, and the units of it that are needed. */
  readonly limit?: { readonly name: string; readonly units: number }
  /** It is an item's own time, which the job row keeps by itself. */
  readonly isOwnTime?: true
}

const LIMITS = new Set<Wait['reason']>(['limit', 'group', 'rate'])

export interface Seen {
  readonly row: JobRow
  readonly gate: Gate
  readonly slots: Gate
  readonly backlog: Backlog
  readonly obstacle: Obstacle | undefined
  /** What its first caller in each line needs. */
  readonly lines: readonly { readonly needs: Needs }[]
  /** Other jobs have slots that it could use. */
  readonly isShared: boolean
  opensAt(gate: Gate, units: number): number
}

/** What keeps a job from doing more in this worker right now, also as the API shows it. */
export function holdupsOf(
  { row, gate, slots, backlog, obstacle, lines, isShared, opensAt }: Seen,
  now: number,
): Holdup[] {
  const holdups: Holdup[] = []
  const add = (closed: Gate, until: number, what: string, otherwise: Wait, limit?: Holdup['limit']): void => {
    holdups.push({ until, limit, wait: { ...waitAt(closed, until, what, otherwise, now), limit: limit?.name } })
  }
  const forGroup: Wait = { reason: 'group', message: "Waiting for the items' groups" }

  for (const { needs } of lines) {
    const times = needs.map(([each, units]) => opensAt(each, units))
    const until = times.reduce((a, b) => laterOf(a, b, now), 0)
    const [closed, units = 1] = needs[times.indexOf(until)] ?? []
    const name = closed?.name
    if (!closed) holdups.push({ until: now, wait: { reason: 'worker', message: 'Waiting for the table' } })
    else if (name === undefined) add(closed, until, "an item's group", forGroup)
    else {
      const wait: Wait = { reason: 'limit', message: `Waiting for the limit "${name}"` }
      add(closed, until, `the limit "${name}" in every job`, wait, { name, units })
    }
  }
  const atConcurrency: Wait = { reason: 'concurrency', message: `Running at a concurrency of ${concurrencyOf(row)}` }
  if (obstacle === 'job') {
    const until = opensAt(gate, 1)
    const isRate = gate.pace && (until < Infinity || gate.semaphore?.opensAt(1) !== Infinity)
    add(gate, until, 'this job', isRate ? { reason: 'rate', message: "Running at the job's rate" } : atConcurrency)
  } else if (obstacle === 'groups' || obstacle === 'leasing') {
    const lanes = [...(backlog.lanes.size > 0 ? [backlog.firstOpenLane] : []), backlog.nextClosed]
    for (const { gate: group, closedUntil } of lanes.filter((lane) => lane !== undefined)) {
      if (group) add(group, closedUntil ?? opensAt(group, 1), "the items' group in every job", forGroup)
    }
  } else if (obstacle === 'slots' || (backlog.ready === 0 && lines.length === 0 && nextWorkAt(row) <= now)) {
    const sharing = `Sharing the pipeline's concurrency of ${slots.limit.concurrency} with other jobs`
    // Slots that the job's own waiting items fill would be free the moment that it parked.
    const isOwnFault = lines.length > 0 && holdups.every(({ until }) => isFarOff(until, now))
    if (!isOwnFault)
      holdups.push({ until: Infinity, wait: isShared ? { reason: 'pipeline', message: sharing } : atConcurrency })
  }
  const { nextTimed } = backlog
  if (nextTimed && (backlog.ready === 0 || holdups.length > 0)) {
    holdups.push({
      until: nextTimed.dueAt,
      wait: waitForTime(whyWaiting(nextTimed.task), nextTimed.dueAt),
      isOwnTime: true,
    })
  }
  return holdups
}

/** By what its workers have reported. Those that are about to leave say nothing of the next. */
export const waitsForLimit = ({ workers }: JobRow): boolean =>
  Object.values(workers).some(({ draining, waits }) => !draining && waits.some(({ reason }) => LIMITS.has(reason)))

function waitAt(gate: Gate, until: number, what: string, otherwise: Wait, now: number): Wait {
  const outage = gate.outage(now)
  const held = heldUntil(gate.state ?? {})
  if (held > now) return { reason: 'retryAfter', message: `A Retry-After holds back ${what}`, until: isoOf(held) }
  if (outage) {
    const message = `A service has stopped answering, which holds back ${what} until ${isoOf(outage.until)} at the latest`
    return { reason: 'outage', message }
  }
  return isFarOff(until, now) ? { ...otherwise, until: isoOf(until) } : otherwise
}
