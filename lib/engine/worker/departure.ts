import type { JobRow } from '../../store/job-row.js'
import type { Share } from '../../store/ledger-row.js'
import { MAX_IDLE_MS } from '../timing.js'
import { holdupsOf, type Parts } from './holdups.js'

/** How long a worker waits for permits that are unlikely to come its way. */
const SHORT_IDLE_MS = 300
/** A worker that parks until a known time is called this much earlier, to have its permits ready. */
const WARM_UP_MS = 500

export interface Departure {
  /** The job as the worker knew it when it decided. */
  readonly job: JobRow
  /** Set if items that are due were held up. */
  readonly rest: JobRow['rest']
  /** The worker's places in line, for the job's ticket. */
  readonly places: [string, Share][]
}

export interface Idleness {
  readonly since: number
  /** After this the worker could start nothing, so there is no point in waiting for longer. */
  readonly lastStartAt: number
}

/** Waiting is free: a worker with nothing running stays only for what will come in a moment. */
export function departureOf(parts: Parts, { since, lastStartAt }: Idleness, now: number): Departure | undefined {
  const { backlog, permits, job } = parts
  const { gates, waits } = holdupsOf(parts, now)
  const times = gates.map((gate) => gate.opensAt(now))
  const opensAt = times.reduce((a, b) => Math.min(a, b), backlog.nextTimed?.dueAt ?? Infinity)
  const blockedOn = gates.filter((_, at) => times[at] === Infinity)
  // The second bound is for a rate whose next start time others keep taking.
  if (opensAt <= Math.min(now + MAX_IDLE_MS, lastStartAt) && now < since + 2 * MAX_IDLE_MS) return undefined
  if (blockedOn.length > 0 && now < Math.min(since + patienceOf(parts), lastStartAt - SHORT_IDLE_MS)) return undefined

  const until = Math.min(opensAt - WARM_UP_MS, blockedOn.length > 0 ? permits.fallbackTime(blockedOn) : Infinity)
  return { job, places: permits.placesAt(blockedOn), rest: gates.length > 0 ? { from: now, until, waits } : null }
}

/** A worker is one too many when its job's share is all in its siblings' hands. */
function patienceOf({ window, permits: { gates, siblings, isCrowded } }: Parts): number {
  const isSurplus = window.taken === 0 && siblings.slots > 0 && gates.pipeline.seen?.fair === 0
  return isSurplus || isCrowded ? SHORT_IDLE_MS : MAX_IDLE_MS
}
