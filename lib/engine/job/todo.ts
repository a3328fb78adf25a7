import type { JobRow, Range, Todo } from '../../store/job-row.js'
import { MAX_IDLE_MS } from '../timing.js'

const MAX_RANGES = 128

/** Due, or near enough for a worker to wait for. */
export const isDue = ({ wakeAt }: Pick<Todo, 'wakeAt'>, now: number): boolean => wakeAt <= now + MAX_IDLE_MS

export function addTodo(job: JobRow, added: readonly Todo[], now: number): void {
  const all = [...job.todo, ...added].sort((a, b) => a.range[0] - b.range[0])
  for (const todo of all) if (todo.wakeAt <= now) Object.assign(todo, { wakeAt: 0, why: undefined })
  job.todo = joinWhere(all, (a, b) => a.range[1] > b.range[0] || (a.range[1] === b.range[0] && isAlike(a, b)))
  if (job.todo.length > MAX_RANGES) coarsen(job, now)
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

const isAlike = (a: Todo, b: Todo): boolean =>
  a.wakeAt === b.wakeAt && a.undo === b.undo && a.groups?.join() === b.groups?.join()

/** Joins the neighbours that differ least. A page may then be looked at needlessly, but never too late. */
function coarsen(job: JobRow, now: number): void {
  const pairs = job.todo.slice(1).map((right, at) => ({ right, cost: costOfJoining(job.todo[at] as Todo, right) }))
  const cheapest = pairs.filter(({ cost }) => cost < Infinity).sort((a, b) => a.cost - b.cost)
  const chosen = new Set(cheapest.slice(0, job.todo.length - MAX_RANGES).map(({ right }) => right))
  job.todo = joinWhere(job.todo, (_, right) => chosen.has(right))

  function costOfJoining(a: Todo, b: Todo): number {
    // A page that a worker has just put back must not look new to it, or it would claim it again and again.
    if (isDue(a, now) !== isDue(b, now) || !a.groups !== !b.groups || (job.stop && a.undo !== b.undo)) return Infinity
    if (job.claims.some(({ range }) => range[0] >= a.range[1] && range[0] < b.range[0])) return Infinity
    return Math.abs(a.wakeAt - b.wakeAt) + (b.range[0] - a.range[1])
  }
}

function joinWhere(sorted: readonly Todo[], belongTogether: (left: Todo, right: Todo) => boolean): Todo[] {
  const joined: Todo[] = []
  for (const todo of sorted) {
    const last = joined.at(-1)
    if (last && belongTogether(last, todo)) joined[joined.length - 1] = join(last, todo)
    else joined.push(todo)
  }
  return joined
}

function join(a: Todo, b: Todo): Todo {
  const { wakeAt, why } = a.wakeAt <= b.wakeAt ? a : b
  return {
    range: [a.range[0], Math.max(a.range[1], b.range[1])],
    wakeAt,
    why,
    undo: a.undo ?? b.undo,
    groups: a.groups?.filter((group) => b.groups?.includes(group)),
  }
}
