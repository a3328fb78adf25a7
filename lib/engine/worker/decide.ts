import type { Settings } from '../../model/settings.js'
import type { Wait } from '../../model/shapes.js'
import { sumOf } from '../../model/sum.js'
import type { Parking, Todo } from '../../store/job-row.js'
import { isDue } from '../job/todo.js'
import { isFarOff } from '../limits/gate.js'
import { MAX_IDLE_MS } from '../timing.js'

// A worker's decisions, as pure functions of what it sees. The rest of this folder gathers the facts and acts.

/** What a worker holds beside the items that it runs, which bounds its memory. */
export const MAX_HELD = { slices: 256, items: 16_000, chars: 8_000_000 }

/** A worker, as each of its jobs sees it. */
export interface Capacity {
  /** The most items that it runs at once, and how many more it could start now. */
  readonly slots: number
  readonly free: number
  /** Items that it gets through while more are being claimed. */
  readonly ahead: number
  /** Jobs that have items running, or ready to start. */
  readonly jobs: number
  /** The pipeline can have no other worker. */
  readonly isOnly: boolean
}

/** The slots that a job can expect in this worker: what is free, or else its even share. */
export const slotsFor = ({ slots, free, jobs }: Capacity, running: number, concurrency: number): number =>
  Math.min(concurrency, Math.max(running + free, Math.floor(slots / Math.max(1, jobs)), 1))

/** How many more items of a job to claim, beyond the `held` that are due or on their way. */
export function itemsWanted(
  capacity: Capacity,
  job: Record<'running' | 'held' | 'concurrency' | 'unclaimed', number>,
): number {
  const slots = slotsFor(capacity, job.running, job.concurrency)
  // The next item for each slot is kept in hand, unless another worker could be left short of it.
  const isPlenty = capacity.isOnly || job.unclaimed >= 2 * job.concurrency
  const spare = Math.max(isPlenty ? slots : 0, Math.floor(capacity.ahead / Math.max(1, capacity.jobs)))
  return slots + spare - job.running - job.held
}

/** How many more jobs to take from the agenda. A few always wait in hand, so that a new job gets the next free slot. */
export function jobsWanted({ slots, free, ahead }: Capacity, inHand: { all: number; queued: number }): number {
  return Math.min(free + ahead + Math.max(1, Math.ceil(slots / 10)) - inHand.queued, 2 * slots + 100 - inHand.all)
}

/** A job that could use a worker's next free slot. */
export interface Claimant {
  readonly running: { readonly size: number }
  readonly shareElsewhere: number
  readonly startedAt: number
}

/**
 * Sorts first the job with the fewest items running, and then the one that has waited longest. Other workers' counts
 * come late, and all workers would rush to the same job on them, so they matter only where one is twice the other.
 */
export function byNeed(a: Claimant, b: Claimant): number {
  const [ofA, ofB] = [a.shareElsewhere, b.shareElsewhere]
  const elsewhere = Math.max(0, ofA - 2 * ofB) - Math.max(0, ofB - 2 * ofA)
  return a.running.size - b.running.size + elsewhere || a.startedAt - b.startedAt
}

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

/** Of one worker. To `workersWanted`, `isHungry` is of any other, and `stuck` of them all. */
export interface Load {
  readonly isFull: boolean
  /** It has free slots, and no items for them. */
  readonly isHungry: boolean
  /** Items that could start if there were slots for them. */
  readonly backlog: number
  /** Those of them whose jobs have met no limit for a while. */
  readonly unhindered: number
  /** Slots that only a limit keeps from working. */
  readonly stuck: number
  readonly hasLimits: boolean
}

export const maxWorkersFor = ({ concurrency, itemsPerWorker }: Settings, maxWorkers = Infinity): number =>
  Math.min(maxWorkers, Math.ceil(concurrency / itemsPerWorker))

/** A quarter of these workers' slots wait for limits, so more would only wait too. */
export const isBackedUp = (stuck: number, staying: number, { concurrency, itemsPerWorker }: Settings): boolean =>
  stuck >= Math.min(concurrency, staying * itemsPerWorker) / 4

/** How many workers the pipeline could keep busy. Only a full worker has reason to ask for more than there are. */
export function workersWanted(load: Load, staying: number, settings: Settings): number {
  const { itemsPerWorker, limits } = settings
  const { isFull, isHungry, backlog, unhindered, stuck, hasLimits } = load
  if (!isFull || isHungry) return staying
  const enoughFor = (items: number): number => staying + Math.ceil(items / itemsPerWorker)
  if (!hasLimits) return enoughFor(backlog)
  // Where a limit may bind they double, from four. Once backed up, they are called only for jobs that do not wait.
  const toFillLimits = Math.ceil(sumOf(Object.values(limits), (limit) => limit.concurrency ?? 0) / itemsPerWorker)
  const items = isBackedUp(stuck, staying, settings) ? unhindered : backlog
  return Math.min(enoughFor(items), Math.max(toFillLimits, 4, 2 * staying))
}
