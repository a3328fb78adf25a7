import type { Settings } from '../../model/settings.js'
import { isFormat1 } from '../../store/format-1.js'
import type { JobRow, Member } from '../../store/job-row.js'
import type { Ledger } from '../../store/ledger-row.js'
import type { Inputs } from '../inputs/inputs.js'
import { type Appetite, claimSlices, nextTodo } from '../job/claims.js'
import { settingsFor } from '../job/life.js'
import { nextStopAt } from '../job/listing.js'
import { loseUnlisted } from '../job/recover.js'
import { applySurvey, type Survey, survey } from '../job/survey.js'
import { type Change, readJob, spillFeed, updateJob } from '../job/update.js'
import { Loop } from '../loop.js'
import type { Services } from '../ports.js'
import { congestion, crowding, nextPollAt, pollMs } from '../timing.js'
import type { Holdings } from './holdings.js'
import { freshUntil } from './lease.js'

const POLL_MS = 500
/** How often counts are written when nothing else needs a write, and how often which items run and what they wait for. */
const REPORT_MS = { counts: 450, view: 1300 }
/** Times the congestion, how long a write that can wait does. */
const CONGESTED_MS = 60_000

export interface JobSyncEvents {
  settings(): Settings
  ledger(): Ledger
  /** Called with the row when it is first read, before anything is claimed. */
  prepare(job: JobRow): Promise<void>
  appetite(job: JobRow): Appetite
  view(): Pick<Member, 'running' | 'waits' | 'draining'>
  /** Anything else that the worker has to say of the job, once it has handed in its slices. */
  amend(job: JobRow, now: number): void
  /** Items have gone back to the row. */
  putBack(): void
  /** `job` was replaced. */
  changed(): void
  fail(error: unknown): void
}

/** Keeps a worker and a job's row in step: reads its news, reports counts, and claims and releases slices. */
export class JobSync {
  /** The row as last seen. Unset until the first read. */
  job: JobRow | undefined
  /** Nothing may start on what was read after this time. */
  freshUntil = 0
  private readonly loop: Loop
  private wroteAt = 0
  private isUrgent = false
  /** Nobody else has written the row lately, so it can be written without a read. */
  private isUndisturbed = true

  constructor(
    private readonly services: Services,
    private readonly given: { id: string; worker: string; inputs: Inputs; holdings: Holdings },
    private readonly events: JobSyncEvents,
  ) {
    this.loop = new Loop(services.clock, () => this.round(), events.fail, events.changed)
  }

  get isBusy(): boolean {
    return this.loop.isRunning
  }

  private get workers(): number {
    return Object.keys(this.job?.workers ?? {}).length
  }

  /** Whether the row has room for a write that could wait. */
  mayWrite(now: number): boolean {
    return now - this.wroteAt >= Math.floor(CONGESTED_MS * congestion(this.workers))
  }

  wake(gapMs = 0): void {
    this.loop.wake(gapMs + (crowding(this.workers) - 1) * 25)
  }

  /** Wakes, and writes the counts even if nothing else needs a write. */
  reportNow(): void {
    this.isUrgent = true
    this.wake()
  }

  /** Resolves after a round that began after this call. */
  refresh(): Promise<void> {
    this.isUndisturbed = false
    return this.loop.next()
  }

  stop(): Promise<void> {
    return this.loop.stop()
  }

  private async round(): Promise<number> {
    const { services, events, given, isUrgent } = this
    const readAt = services.clock.now()
    const isFirst = !this.job
    const known = this.job ?? (await readJob(services, given.id))
    if (isFirst) {
      this.job = known
      this.wroteAt = readAt
      await events.prepare(known)
    }
    // All that needs the table comes first, so that nothing comes between a read of the row and its write.
    const [dropFeed, surveyed] = await Promise.all([spillFeed(services, known), this.survey(known)])
    const hasReturns = given.holdings.hasReturns(known)
    const guess = isFirst || this.isUndisturbed ? known : undefined
    // A report that loses a race waits for the next round, since backing off would keep the job's news from its items.
    let reports = guess ? 2 : 1
    let hasChanged = false
    const change: Change = (job, now) => {
      if (isFormat1(job)) return
      dropFeed(job, now)
      if (surveyed) applySurvey(job, surveyed)
      hasChanged = this.change(job, now, isUrgent, reports-- > 0)
    }
    this.isUrgent = false
    const job = await updateJob(services, given.id, change, guess, isFirst)
    const now = services.clock.now()
    const everyMs = pollMs(POLL_MS, this.workers)
    if (hasChanged) this.wroteAt = readAt
    this.isUndisturbed = job.version === known.version + Number(hasChanged) && Object.keys(job.workers).length <= 1
    this.job = job
    this.freshUntil = freshUntil(readAt, now, everyMs)
    if ((hasReturns || isUrgent) && job.todo.length > 0) events.putBack()
    return Math.min(nextStopAt(job), nextPollAt(given.worker, readAt, everyMs)) - readAt
  }

  /** Says whether it reported. */
  private change(job: JobRow, now: number, isUrgent: boolean, hasTurn: boolean): boolean {
    const { worker, holdings } = this.given
    const ledger = this.events.ledger()
    loseUnlisted(job, ledger, now)
    holdings.checkClaims(job, worker)
    if (!job.end) job.settings = settingsFor(this.events.settings())
    const hasClaimed = claimSlices(job, worker, this.events.appetite(job), now)
    const me = job.workers[worker]
    const mayWrite = this.mayWrite(now)
    const mayReport = (ms: number): boolean => hasTurn && mayWrite && now - this.wroteAt >= ms * crowding(this.workers)
    const hasCounts = (): boolean =>
      holdings.all.some(({ uncounted }) =>
        uncounted.some(({ endings }) => endings.length > 0 || job.setbacks.count > 0),
      )
    const looksOther = (): boolean => JSON.stringify({ ...me, ...this.events.view() }) !== JSON.stringify(me)
    const isDue =
      hasClaimed ||
      isUrgent ||
      (holdings.hasReturns(job) && (mayWrite || holdings.isAwaited(job))) ||
      (mayReport(REPORT_MS.counts) && hasCounts()) ||
      (me !== undefined && mayReport(REPORT_MS.view) && looksOther())
    if (isDue) {
      const hadTodo = job.todo.length > 0
      holdings.handIn(job, now)
      const joined = me ?? { joinedAt: now, listedFrom: ledger.version }
      if (job.claims.some((claim) => claim.worker === worker))
        job.workers[worker] = { ...joined, ...this.events.view() }
      else delete job.workers[worker]
      // So that a worker which last found nothing here can tell that the index has news, and is not just behind.
      // A job that no worker has keeps its place.
      if (!hadTodo && job.todo.length > 0) job.queuedAt = Object.keys(job.workers).length > 0 ? now : job.queuedAt + 1
    }
    this.events.amend(job, now)
    return isDue
  }

  private async survey(job: JobRow): Promise<Survey | undefined> {
    const { store, clock } = this.services
    const { worker, inputs } = this.given
    const [todo, index = 0] = (!isFormat1(job) && nextTodo(job, worker, this.events.appetite(job), clock.now())) || []
    return todo && !todo.kind ? survey(store, inputs, job, todo, index) : undefined
  }
}
