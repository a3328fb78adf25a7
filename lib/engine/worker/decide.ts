// How a worker shares its slots between its jobs, as pure functions of what it sees.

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
