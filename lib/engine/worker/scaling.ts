import type { Settings } from '../../model/settings.js'
import { sumOf } from '../../model/sum.js'
import { MAX_IDLE_MS } from '../timing.js'

// How many workers a pipeline can use, as pure functions of how busy they are.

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

/** One job's part in a worker's load. */
export interface JobLoad {
  /** Items that could start if there were slots for them. */
  readonly startable: number
  /** Items that have a slot, and those of them that wait there for a limit. */
  readonly running: number
  readonly waiting: number
  /** Its own limits keep its items out of free slots. */
  readonly isHeldBack: boolean
  readonly hasRate: boolean
  /** When one of its items last started, and when one last met a limit. */
  readonly startedAt: number
  readonly limitedAt: number
}

/** `queued` is the number of jobs on the agenda that the worker has had no room for. */
export function loadOf(
  { slots, free, queued, isHungry }: Record<'slots' | 'free' | 'queued', number> & Pick<Load, 'isHungry'>,
  jobs: readonly JobLoad[],
  { limits, group, itemsPerWorker }: Settings,
  now: number,
): Load {
  const hasLimits = Object.keys(limits).length > 0 || group !== null || jobs.some(({ hasRate }) => hasRate)
  const stuck = sumOf(jobs, ({ waiting }) => waiting) + (jobs.some(({ isHeldBack }) => isHeldBack) ? free : 0)
  // A job with no slot has had no chance to meet a limit. Where slots come free, it soon will.
  const lastStartAt = Math.max(...jobs.map(({ startedAt }) => startedAt))
  const isUnhindered = ({ limitedAt, running }: JobLoad): boolean =>
    now - Math.max(limitedAt, running > 0 ? 0 : lastStartAt) > MAX_IDLE_MS
  return {
    isFull: slots > 0 && free === 0,
    isHungry,
    backlog: queued + sumOf(jobs, ({ startable }) => startable),
    unhindered: sumOf(jobs.filter(isUnhindered), ({ startable }) => startable),
    // A worker that runs nothing has yet to show that the limits leave room for it.
    stuck: hasLimits && free === slots ? itemsPerWorker : stuck,
    hasLimits,
  }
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
