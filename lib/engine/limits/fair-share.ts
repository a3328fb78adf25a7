export interface Contender {
  readonly id: string
  readonly job: string
  readonly want: number
  readonly turn: number
}

type Claimant = Omit<Contender, 'job'>

/**
 * How many of a limit's permits one worker is owed. Jobs share evenly, what one does not want goes to the others,
 * and each job's part is shared among its workers in the same way.
 */
export function fairShare(limit: number, me: Contender, rivals: readonly Contender[]): number {
  if (me.want === 0) return 0
  if (rivals.length === 0) return Math.min(limit, me.want)
  const wanting = [me, ...rivals.filter(({ want }) => want > 0)]
  const jobs = new Map<string, Claimant>()
  for (const { job, want, turn } of wanting) {
    const sum = jobs.get(job)
    // A job is as far back as its last worker, so that having many gives it no more turns.
    jobs.set(job, { id: job, want: want + (sum?.want ?? 0), turn: Math.max(turn, sum?.turn ?? turn) })
  }
  const siblings = wanting.filter(({ job }) => job === me.job)
  return partOf(partOf(limit, [...jobs.values()], me.job), siblings, me.id)
}

function partOf(total: number, claimants: readonly Claimant[], id: string): number {
  const unmet = claimants.toSorted((a, b) => b.want - a.want)
  let left = total
  for (let least = unmet.at(-1); least && least.want * unmet.length <= left; least = unmet.at(-1)) {
    if (least.id === id) return least.want
    left -= least.want
    unmet.pop()
  }
  const place = unmet.sort((a, b) => a.turn - b.turn || (a.id < b.id ? -1 : 1)).findIndex((each) => each.id === id)
  return Math.floor(left / unmet.length) + (place < left % unmet.length ? 1 : 0)
}
