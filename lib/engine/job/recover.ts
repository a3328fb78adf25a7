import { unlessGone } from '../../model/refusal.js'
import type { JobRow } from '../../store/job-row.js'
import type { Ledger } from '../../store/ledger-row.js'
import type { Services } from '../ports.js'
import { loseWorker, wake } from './life.js'
import { waitsForHold } from './todo.js'
import { type Change, updateJob } from './update.js'

const JOBS_AT_ONCE = 16

/** A worker has one lease, in the ledger. Its claims on a job last for as long as that lists it. */
const lostWorkersOf = ({ workers }: JobRow, ledger: Ledger): string[] =>
  Object.entries(workers)
    .filter(([id, { listedFrom }]) => listedFrom <= ledger.version && !(id in ledger.workers))
    .map(([id]) => id)

export function loseUnlisted(job: JobRow, ledger: Ledger, now: number): void {
  for (const worker of lostWorkersOf(job, ledger)) loseWorker(job, worker, now)
}

/** Puts the jobs that lost workers held back on the agenda, and gives them. */
export function recoverJobs(services: Services, ledger: Ledger, heldIds: readonly string[]): Promise<JobRow[]> {
  const isStranded = (job: JobRow): boolean => lostWorkersOf(job, ledger).length > 0
  return updateWhere(services, heldIds, isStranded, (job, now) => loseUnlisted(job, ledger, now))
}

/** After a hold was lifted, wakes the jobs that may have been waiting for it, and gives them. */
export function wakeHeldJobs(services: Services, ids: readonly string[]): Promise<JobRow[]> {
  const isHeld = ({ parked, todo }: JobRow): boolean => parked !== null || todo.some(waitsForHold)
  return updateWhere(services, ids, isHeld, wake)
}

async function updateWhere(
  services: Services,
  ids: readonly string[],
  matches: (job: JobRow) => boolean,
  change: Change,
): Promise<JobRow[]> {
  const updated: JobRow[] = []
  await inLanes((await services.store.getJobs(ids)).filter(matches), async (known) => {
    updated.push(await updateJob(services, known.id, change, known))
  })
  return updated
}

/** Works through jobs a few at a time, and passes over those that are gone. */
export async function inLanes<T>(jobs: readonly T[], work: (job: T) => Promise<unknown>): Promise<void> {
  const left = [...jobs].reverse()
  const lane = async (): Promise<void> => {
    for (let job = left.pop(); job; job = left.pop()) await work(job).catch(unlessGone)
  }
  const lanes = await Promise.allSettled(Array.from({ length: JOBS_AT_ONCE }, lane))
  for (const result of lanes) if (result.status === 'rejected') throw result.reason
}
