import type { JobRow } from '../../store/job-row.js'
import { type Appetite, NO_APPETITE, nextTodo, unclaimedItems } from '../job/claims.js'
import { concurrencyOf } from '../job/life.js'
import { hasVacancy, nextWorkAt } from '../job/listing.js'
import { isDue } from '../job/todo.js'
import { MAX_IDLE_MS } from '../timing.js'
import type { Backlog } from './backlog.js'
import { type Capacity, itemsWanted, MAX_HELD } from './decide.js'
import type { Holdings } from './holdings.js'
import type { Obstacle } from './holdups.js'
import { dueTimeOf, needsUndoing, type Slice, type Task } from './slice.js'

// Which items of a job a worker should claim, and which it should put back.

/** While every group in hand is closed, how many more items are claimed at a time in search of one that is open. */
const LOOK_FURTHER_ITEMS = 200

/** One job, as the worker that has it in hand sees it. */
export interface Stock {
  readonly worker: string
  readonly capacity: Capacity
  readonly backlog: Backlog
  readonly holdings: Holdings
  readonly obstacle: Obstacle | undefined
  readonly running: number
  /** Other workers that have free slots, and could use them for this job. */
  readonly helpers: number
  fullness(): number
}

/** `probeAt` is set during an outage, to a number from 0 to 1. */
export function appetiteFor(stock: Stock, job: JobRow, probeAt: number | undefined, now: number): Appetite {
  const { capacity, backlog, holdings, obstacle, running, helpers } = stock
  // It would only put them back for those.
  if (helpers > 0 && capacity.free === 0) return NO_APPETITE
  const concurrency = concurrencyOf(job)
  const sliceItems = Math.ceil(MAX_HELD.items / 2 / Math.max(1, capacity.jobs))
  // A probe comes from anywhere in the list, since a stretch of items may fail with no outage.
  if (
    probeAt !== undefined &&
    concurrency > 1 &&
    job.todo.some(({ kind, wakeAt }) => kind === 'fresh' && wakeAt <= now)
  ) {
    const hasProbe = holdings.arriving > 0 || [...holdings.open].some((slice) => slice.isUnusedProbe)
    return hasProbe ? NO_APPETITE : { items: 1, dueBy: now, sliceItems, probeAt }
  }
  const held = backlog.ready + holdings.arriving
  const items = itemsWanted(capacity, { running, held, concurrency, unclaimed: unclaimedItems(job, now) })
  const looksFurther = items <= 0 && obstacle === 'groups' && holdings.arriving === 0 && concurrency > 1
  if (items <= 0 && !looksFurther) return NO_APPETITE
  const fullness = stock.fullness()
  if (fullness >= 1 && (held > 0 || holdings.quiet.length > 0)) return NO_APPETITE
  const dueBy = now + (fullness < 0.5 ? MAX_IDLE_MS : 0)
  return {
    items: looksFurther ? LOOK_FURTHER_ITEMS : items,
    dueBy,
    sliceItems,
    closedGroups: looksFurther ? backlog : undefined,
  }
}

/** Puts back what is not due, what another worker could start sooner, and what stands in the way of better items. */
export function putBackSurplus(stock: Stock, job: JobRow, now: number): void {
  const { holdings, obstacle, helpers } = stock
  holdings.putBack(holdings.quiet.filter((slice) => !isDue(startOf(slice, job, now), now)))
  if (helpers > 0 && obstacle === 'slots' && isInTheWay(stock, job, now)) {
    // It keeps an even share, so that those who take the rest are not overrun in their turn.
    const spare = holdings.quiet.filter((_, at) => at % (helpers + 1) < helpers)
    holdings.putBack(spare)
    if (spare.length === 0) holdings.trim()
  } else if (job.todo.length > 0 && !holdings.isClosing) {
    const slice = crowdedOut(stock, job, now)
    if (slice) holdings.putBack([slice], obstacle === 'groups')
  }
}

/** Others find nothing to claim, or cannot join the job for want of a place that this worker makes no use of. */
const isInTheWay = ({ running }: Stock, job: JobRow, now: number): boolean =>
  nextWorkAt(job) > now || (running === 0 && !hasVacancy(job))

/** When its first item can start, or any time up to `now` if one can. */
function startOf({ tasks }: Slice, { stop }: JobRow, now: number): number {
  let at = Infinity
  for (const task of tasks.values()) {
    if (!stop || needsUndoing(task)) at = Math.min(at, dueTimeOf(task))
    if (at <= now) return now
  }
  return at
}

/** With slots free and no memory left, the slice to put back so that one with items that can start is claimed. */
function crowdedOut(
  { worker, capacity, backlog, holdings, obstacle, fullness }: Stock,
  job: JobRow,
  now: number,
): Slice | undefined {
  const areGroupsClosed = obstacle === 'groups' && concurrencyOf(job) > 1
  if (capacity.free === 0 || (backlog.ready > 0 && !areGroupsClosed) || fullness() < 1) return undefined
  const appetite = { ...NO_APPETITE, items: 1, dueBy: now, closedGroups: areGroupsClosed ? backlog : undefined }
  const [todo] = nextTodo(job, worker, appetite, now) ?? []
  if (!todo) return undefined
  const quiet = holdings.quiet.sort((a, b) => startOf(a, job, now) - startOf(b, job, now) || a.from - b.from)
  if (!areGroupsClosed) return quiet.at(-1)
  // Putting back a group's first item would make its slices look new again, so that is done only for an unseen one.
  const isFirstOfGroup = (task: Task): boolean => backlog.laneOf(task)?.tasks.first === task
  return (
    quiet.findLast(({ tasks }) => ![...tasks.values()].some(isFirstOfGroup)) ?? (todo.groups ? undefined : quiet.at(-1))
  )
}
