import type { JobRow, Range, Todo } from '../../store/job-row.js'
import { BLOCK_ITEMS } from '../../store/keys.js'
import { MAX_IDLE_MS } from '../timing.js'

/** Keeps the job row to about ten kilobytes. Up to this many slices that wait for a time are found by it exactly. */
const MAX_RANGES = 512

/** Due, or near enough for a worker to wait for. */
export const isDue = (time: number, now: number): boolean => time <= now + MAX_IDLE_MS

export const blockEnd = (index: number): number => (Math.floor(index / BLOCK_ITEMS) + 1) * BLOCK_ITEMS

export function addTodo(job: JobRow, added: readonly Todo[]): void {
  const all = [...job.todo, ...added].sort((a, b) => a.range[0] - b.range[0])
  job.todo = joinWhere(job, all, (a, b) => a.range[1] > b.range[0] || (isFreshRun(a, b) && isAlike(a, b)))
}

/** New items are gathered with the fresh ones of their block, whatever their times, as they will share a slice. */
export function appendTodo(job: JobRow, added: Todo): void {
  const last = job.todo.at(-1)
  const isGathered = last && isFreshRun(last, added) && blockEnd(last.range[0]) > added.range[0]
  if (isGathered) job.todo.pop()
  addTodo(job, [isGathered ? join(job, last, added) : added])
}

export function removeTodo(job: JobRow, [from, to]: Range): void {
  job.todo = job.todo.flatMap((todo) => {
    const parts: Range[] = [
      [todo.range[0], Math.min(todo.range[1], from)],
      [Math.max(todo.range[0], to), todo.range[1]],
    ]
    return parts.filter((range) => range[0] < range[1]).map((range) => ({ ...todo, range }))
  })
}

/** Marks what has fallen due, and keeps the list within its bound. */
export function tidyTodo(job: JobRow, now: number): void {
  for (const todo of job.todo) if (todo.wakeAt <= now) Object.assign(todo, { wakeAt: 0, why: undefined })
  addTodo(job, [])
  if (job.todo.length > MAX_RANGES) coarsen(job, now)
}

const isFreshRun = (a: Todo, b: Todo): boolean => a.kind === 'fresh' && b.kind === 'fresh' && a.range[1] === b.range[0]

const isAlike = (a: Todo, b: Todo): boolean => a.wakeAt === b.wakeAt && a.groups?.join() === b.groups?.join()

/** Joins the neighbours that differ least. A slice may then be looked at needlessly, but never too late. */
function coarsen(job: JobRow, now: number): void {
  const pairs = job.todo.slice(1).map((right, at) => ({ right, cost: costOfJoining(job.todo[at] as Todo, right) }))
  const cheapest = pairs
    .filter(({ cost }) => cost < Infinity)
    .reverse()
    .sort((a, b) => a.cost - b.cost)
  const chosen = new Set(cheapest.slice(0, job.todo.length - MAX_RANGES).map(({ right }) => right))
  job.todo = joinWhere(job, job.todo, (_, right) => chosen.has(right))

  function costOfJoining(a: Todo, b: Todo): number {
    // A slice that a worker has just put back must not look new to it, or it would claim it again and again.
    const looksNew = isDue(a.wakeAt, now) !== isDue(b.wakeAt, now) || !a.groups !== !b.groups
    const spansClaim = job.claims.some(({ range }) => range[0] >= a.range[1] && range[0] < b.range[0])
    if (looksNew || spansClaim || (job.stop && a.undo !== b.undo)) return Infinity
    return Math.abs(a.wakeAt - b.wakeAt) + (b.range[0] - a.range[1])
  }
}

function joinWhere(job: JobRow, sorted: readonly Todo[], belong: (left: Todo, right: Todo) => boolean): Todo[] {
  const joined: Todo[] = []
  for (const todo of sorted) {
    const last = joined.at(-1)
    if (last && belong(last, todo)) joined[joined.length - 1] = join(job, last, todo)
    else joined.push(todo)
  }
  return joined
}

function join({ version }: JobRow, a: Todo, b: Todo): Todo {
  const { wakeAt, why } = a.wakeAt <= b.wakeAt ? a : b
  const groups = a.groups && b.groups && a.groups.filter((group) => b.groups?.includes(group))
  return {
    range: [a.range[0], Math.max(a.range[1], b.range[1])],
    ...(isFreshRun(a, b) ? { kind: 'fresh' } : { stamp: version }),
    wakeAt,
    why,
    undo: a.undo ?? b.undo,
    groups,
  }
}

/** Its time comes from a Retry-After or a closed group, and so may be lifted. */
export const waitsForHold = ({ why }: Todo): boolean => why === 'retryAfter' || why === 'group'
