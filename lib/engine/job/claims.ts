import type { Claim, JobRow, Range, Todo } from '../../store/job-row.js'
import type { PageFinder } from '../pages.js'
import { includes } from '../ranges.js'
import { stop } from './life.js'
import { type Counted, countOutcomes, noteProgress } from './outcomes.js'
import { addTodo, removeTodo } from './todo.js'

// What a worker does to the job row. Each of these finds nothing to do when it is applied a second time.

const MAX_PAGES_AT_ONCE = 32
const MAX_ITEMS_AT_ONCE = 8000

/** What one journal entry adds to its job. */
export interface Tally {
  readonly seq: number
  readonly endings: readonly Counted[]
  /** It holds more than a fence. */
  readonly isProgress: boolean
  readonly hasUndo: boolean
}

/** A worker's hold on one page. */
export interface Holding {
  readonly range: Range
  readonly token: number
  readonly uncounted: readonly Tally[]
}

export interface Appetite {
  readonly items: number
  /** Only pages that are due by then. */
  readonly dueBy: number
  /** Only pages that may hold a group which is not one of these. */
  readonly fullGroups?: { has(group: string): boolean }
}

export const claimOf = (job: JobRow, { range, token }: Holding): Claim | undefined =>
  job.claims.find((claim) => claim.range[0] === range[0] && claim.token === token && claim.worker !== null)

/** The first waiting pages that suit. Those whose time has come go before those whose time is near. */
export function nextTodo(job: JobRow, { items, dueBy, fullGroups }: Appetite, now: number): Todo | undefined {
  if (items <= 0 || job.paused) return undefined
  const suits = ({ groups }: Todo): boolean => !fullGroups || !groups || groups.some((group) => !fullGroups.has(group))
  const firstBy = (time: number): Todo | undefined => job.todo.find((todo) => todo.wakeAt <= time && suits(todo))
  return firstBy(now) ?? firstBy(dueBy)
}

/** Takes pages with an item to cancel, then those of lost workers, then waiting ones. Says whether it took any. */
export async function claimPages(
  job: JobRow,
  worker: string,
  appetite: Appetite,
  finder: PageFinder,
  now: number,
): Promise<boolean> {
  const token = job.version + 1
  const taken: Range[] = []
  let items = 0
  let dueItems = 0
  const count = (range: Range): void => {
    taken.push(range)
    items += range[1] - range[0]
    // Of a schedule, as little as one item on a page may be due.
    dueItems += job.options.notBeforeField === undefined ? range[1] - range[0] : 1
  }
  const hasRoom = (): boolean => taken.length < MAX_PAGES_AT_ONCE && items < MAX_ITEMS_AT_ONCE
  const claimAt = async (index: number): Promise<void> => {
    const { from, to } = await finder.pageAt(job, index)
    removeTodo(job, [from, to])
    job.claims.push({ range: [from, to], worker, token, since: token, counted: 0 })
    count([from, to])
  }

  for (const index of job.cancels) {
    if (hasRoom() && job.todo.some(({ range }) => includes(range, index))) await claimAt(index)
  }
  for (const claim of job.claims.filter((each) => each.worker === null).sort((a, b) => a.range[0] - b.range[0])) {
    const isUrgent = job.stop || job.paused || job.cancels.some((index) => includes(claim.range, index))
    if (!hasRoom() || !(isUrgent || dueItems < appetite.items)) continue
    Object.assign(claim, { worker, token })
    count(claim.range)
  }
  while (hasRoom() && dueItems < appetite.items) {
    const todo = nextTodo(job, appetite, now)
    if (!todo) break
    await claimAt(todo.range[0])
  }
  return taken.length > 0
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

/** Gives up pages whose journals are stored and counted, and puts back what is left of them. */
export function release(
  job: JobRow,
  pages: readonly { holding: Holding; left: Todo | undefined }[],
  now: number,
): void {
  const released = pages.filter(({ holding }) => claimOf(job, holding))
  if (released.length === 0) return
  const claims = new Set(released.map(({ holding }) => claimOf(job, holding)))
  job.claims = job.claims.filter((claim) => !claims.has(claim))
  addTodo(
    job,
    released.flatMap(({ left }) => left ?? []),
    now,
  )
}
