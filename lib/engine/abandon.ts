import type { JobRow, Stop } from '../store/job-row.js'
import { account, claimPages, release } from './job/claims.js'
import { cutOff, stop } from './job/life.js'
import { updateJob } from './job/update.js'
import { PageFinder } from './pages.js'
import type { Services } from './ports.js'
import { LOAD_LEASE_MS } from './timing.js'
import { Journal } from './worker/journal.js'

/**
 * Ends a job whose pipeline cannot run. What lost workers recorded is still fenced and counted, but nothing is undone,
 * as that takes the pipeline's code. A later retry picks up from the recorded steps.
 */
export async function abandon(services: Services, jobId: string, worker: string, reason?: Stop): Promise<void> {
  const dropAll = (job: JobRow): void => {
    cutOff(job, () => true)
    job.cancels = []
  }
  const claimed = await updateJob(services, jobId, async (job, now) => {
    if (reason) stop(job, reason)
    if (!job.stop || job.end) return
    dropAll(job)
    const hasClaimed = await claimPages(job, worker, { items: 0, dueBy: 0 }, new PageFinder(services.store), now)
    if (hasClaimed) job.workers[worker] = { joinedAt: now, expires: now + LOAD_LEASE_MS, running: [], waits: [] }
  })
  if (!claimed.workers[worker]) return

  const claims = claimed.claims.filter((claim) => claim.worker === worker)
  const bystander = { stored(): void {}, fail(): void {} }
  const journals = await Promise.all(claims.map((claim) => Journal.open(services, claimed, claim, bystander)))
  await updateJob(services, jobId, (job, now) => {
    if (!job.workers[worker]) return
    const { setbacks } = structuredClone(job)
    for (const journal of journals) account(job, journal, now)
    release(
      job,
      journals.map((holding) => ({ holding, left: { range: holding.range, wakeAt: 0 } })),
      now,
    )
    job.setbacks = setbacks
    delete job.workers[worker]
    dropAll(job)
  })
}
