import { sumOf } from '../../model/sum.js'
import type { Claim, JobRow, Range, Todo } from '../../store/job-row.js'
import type { Tally } from '../journal/open.js'
import { includes, sizeOf } from '../ranges.js'
import { congestion } from '../timing.js'
import { concurrencyOf, stop } from './life.js'
import { hasVacancy, takeoverAt } from './listing.js'
import { countOutcomes, noteProgress } from './outcomes.js'
import { addTodo, blockEnd, isDue, removeTodo } from './todo.js'

// What a worker does to the job row. Each of these finds nothing to do when it is applied a second time.

/** Bounds what one write adds to a worker's memory. */
const MAX_AT_ONCE = { slices: 32, items: 4000 }

/** A worker's hold on one slice. */
export interface Holding {
  readonly from: number
  readonly token: number
  readonly uncounted: readonly Tally[]
}

export interface Appetite {
  readonly items: number
  /** Only slices that are due by then. */
  readonly dueBy: number
  /** The most to cut from fresh items as one slice. */
  readonly sliceItems: number
  /** Only slices that may hold a group which is not one of these. */
  readonly closedGroups?: { has(group: string): boolean }
  /** For a probe of a service that is down: one fresh item, this far through those that are left, from 0 to 1. */
  readonly probeAt?: number
}

export const NO_APPETITE: Appetite = { items: 0, dueBy: 0, sliceItems: 1 }

export const claimOf = (job: JobRow, { from, token }: Holding): Claim | undefined =>
  job.claims.find((claim) => claim.range[0] === from && claim.token === token)

export const maxWorkersOf = (job: JobRow): number => Math.ceil(concurrencyOf(job) / job.settings.itemsPerWorker)

/** Items that a worker could claim now or in a moment. */
export function unclaimedItems(job: JobRow, now: number): number {
  const due = job.paused || job.parked ? [] : job.todo.filter(({ wakeAt }) => isDue(wakeAt, now))
  return sizeOf([...due, ...job.claims.filter(({ worker }) => worker === null)].map(({ range }) => range))
}

/** What to claim next, and from which item: one to cancel, else the first that suits. */
export function nextTodo(job: JobRow, worker: string, appetite: Appetite, now: number): [Todo, number] | undefined {
  for (const index of job.cancels) {
    const todo = job.todo.find(({ range }) => includes(range, index))
    if (todo) return [todo, index]
  }
  const { items, dueBy, closedGroups, probeAt } = appetite
  if (items <= 0 || job.paused || !mayJoin(job, worker)) return undefined
  const isOpen = ({ groups }: Todo): boolean => !closedGroups || !groups || groups.some((key) => !closedGroups.has(key))
  const suitsBy = (time: number): Todo[] => job.todo.filter((todo) => todo.wakeAt <= time && isOpen(todo))
  const due = suitsBy(now)
  const todo = due[0] ?? suitsBy(dueBy)[0]
  return (probeAt !== undefined && freshItemAt(due, probeAt)) || (todo && [todo, todo.range[0]])
}

/** Whether there are slices of lost workers that this one should take. Until one does, the job stays due. */
export function wantsTakeover(job: JobRow, worker: string, items: number, now: number): boolean {
  const isUrgent = job.stop !== null || job.paused || job.parked !== null || job.cancels.length > 0
  return takeoverAt(job) <= now && (isUrgent || (items > 0 && mayJoin(job, worker)))
}

/** Takes the slices of lost workers, then waiting items. It stops at a range whose slices are not known. */
export function claimSlices(job: JobRow, worker: string, appetite: Appetite, now: number): boolean {
  const token = job.version + 1
  const taken: Range[] = []
  // Of a schedule, as little as one item in a slice may be due.
  const left = (): number => appetite.items - (job.options.notBeforeField === undefined ? sizeOf(taken) : taken.length)
  const hasRoom = (): boolean => taken.length < MAX_AT_ONCE.slices && sizeOf(taken) < MAX_AT_ONCE.items

  for (const claim of job.claims.filter((each) => each.worker === null).sort((a, b) => a.range[0] - b.range[0])) {
    if (!hasRoom() || !wantsTakeover(job, worker, left(), now)) break
    Object.assign(claim, { worker, token })
    taken.push(claim.range)
  }
  while (hasRoom()) {
    const [todo, from = 0] = nextTodo(job, worker, { ...appetite, items: left() }, now) ?? []
    if (!todo?.kind) break
    const size =
      job.cancels.includes(from) || appetite.probeAt !== undefined ? 1 : sliceSize(job, appetite, left(), now)
    const range: Range =
      todo.kind === 'slice' ? todo.range : [from, Math.min(from + size, todo.range[1], blockEnd(from))]
    removeTodo(job, range)
    job.claims.push({ range, worker, token, since: token, counted: 0, ...(todo.kind === 'fresh' && { fresh: true }) })
    taken.push(range)
  }
  if (taken.length === 0) return false
  job.queuedAt = now
  job.parked = null
  return true
}

const mayJoin = (job: JobRow, worker: string): boolean => worker in job.workers || hasVacancy(job)

/**
 * Guided self-scheduling. Where a job can have several workers, slices shrink as it goes: large ones are cheap, and
 * small last ones keep every slot busy until the work runs out.
 */
function sliceSize(job: JobRow, appetite: Appetite, wanted: number, now: number): number {
  const workers = maxWorkersOf(job)
  // Of items that are claimed in search of an open group, few will run here.
  const least = appetite.closedGroups ? 1 : wanted * Math.max(1, Math.ceil(congestion(Object.keys(job.workers).length)))
  const guided = workers === 1 ? Infinity : Math.max(least, Math.ceil(unclaimedItems(job, now) / (2 * workers)))
  return Math.min(guided, appetite.sliceItems, job.sliceItems)
}

function freshItemAt(todos: readonly Todo[], share: number): [Todo, number] | undefined {
  const fresh = todos.filter(({ kind }) => kind === 'fresh')
  let skip = Math.floor(share * sumOf(fresh, ({ range }) => sizeOf([range])))
  for (const todo of fresh) {
    if (skip < sizeOf([todo.range])) return [todo, todo.range[0] + skip]
    skip -= sizeOf([todo.range])
  }
  return undefined
}

/** Counts the journal entries that the claim has not counted yet. */
export function account(job: JobRow, holding: Holding, now: number): void {
  const claim = claimOf(job, holding)
  const tallies = claim ? holding.uncounted.filter(({ seq }) => seq >= claim.counted) : []
  const [first, last] = [tallies[0], tallies.at(-1)]
  if (!claim || !first || !last) return
  claim.counted = last.seq + 1
  if (tallies.some(({ isProgress }) => isProgress)) job.setbacks.count = 0
  if (tallies.some(({ hasUndo }) => hasUndo)) job.hasUndo = true

  const endings = tallies.flatMap((tally) => tally.endings)
  if (endings.length === 0) return
  const reason = countOutcomes(job, claim.range, endings)
  if (reason) stop(job, reason)
  job.feed.entries.push([claim.range[0], first.seq, claim.counted])
  noteProgress(job, now)
}

/** Gives up a slice whose journal is stored and counted, and puts back what is left of it. */
export function release(job: JobRow, holding: Holding, left: Omit<Todo, 'range'> | undefined): void {
  const claim = claimOf(job, holding)
  if (!claim) return
  job.claims = job.claims.filter((each) => each !== claim)
  if (left) addTodo(job, [{ ...left, range: claim.range }])
}

/** Gives up the end of a slice, whose items its journal has never spoken of, and keeps the rest. */
export function trim(job: JobRow, holding: Holding, to: number): void {
  const claim = claimOf(job, holding)
  if (!claim || claim.range[1] <= to) return
  addTodo(job, [{ range: [to, claim.range[1]], kind: 'fresh', wakeAt: 0 }])
  claim.range = [claim.range[0], to]
}
