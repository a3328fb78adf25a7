import type { Clock } from '../../model/clock.js'
import { sumOf } from '../../model/sum.js'
import type { Claim, JobRow, Todo } from '../../store/job-row.js'
import type { Ending } from '../../store/journal-row.js'
import { describeFailure } from '../item/errors.js'
import { conclude } from '../item/turn.js'
import { attemptsSoFar } from '../item/view.js'
import { account, claimOf, release, trim } from '../job/claims.js'
import { whyTooManyFailed } from '../job/outcomes.js'
import { heldUntil } from '../limits/feedback.js'
import { sizeOf } from '../ranges.js'
import { WorkerLost } from '../timing.js'
import type { Backlog } from './backlog.js'
import { type Closure, needsUndoing, type Slice, type Task } from './slice.js'

export interface HoldingsEvents {
  /** The row as last seen. */
  job(): JobRow
  open(claim: Claim): Promise<Slice>
  /** Slices were opened, or are ready to be released. */
  changed(): void
  fail(error: unknown): void
}

/** The slices of one job that a worker holds, from claim to release, and what stops and cancels do to their items. */
export class Holdings {
  readonly open = new Set<Slice>()
  /** Put back, with their journals still being stored, and what is left of each. */
  private readonly closing = new Map<Slice, Omit<Todo, 'range'> | undefined>()
  /** Stored, and waiting for the job row. */
  private readonly closed = new Map<Slice, Omit<Todo, 'range'> | undefined>()
  private readonly opening = new Set<Claim>()
  private lastOpening: Promise<unknown> = Promise.resolve()
  private lastClosing: Promise<unknown> = Promise.resolve()
  private seen = { isStopped: false, liftedAt: 0 }

  constructor(
    private readonly clock: Clock,
    private readonly backlog: Backlog,
    private readonly events: HoldingsEvents,
  ) {}

  get all(): Slice[] {
    return [...this.open, ...this.closing.keys(), ...this.closed.keys()]
  }

  get quiet(): Slice[] {
    return [...this.open].filter(({ busy }) => busy === 0)
  }

  /** Items that have a slot, which includes those whose start is still being recorded. */
  get busy(): number {
    return sumOf([...this.open], ({ busy }) => busy)
  }

  get isEmpty(): boolean {
    return this.open.size + this.closing.size + this.closed.size + this.opening.size === 0
  }

  get isClosing(): boolean {
    return this.closing.size > 0
  }

  /** Items in slices that are still being read. */
  get arriving(): number {
    return this.opening.size === 0 ? 0 : sizeOf([...this.opening].map(({ range }) => range))
  }

  /**
   * No item starts while the job row lacks news that it must judge: failures that may break a rule, or a lost worker's
   * progress, without which another crash would make the job look hopeless.
   */
  mustBeCounted(job: JobRow): boolean {
    const { all } = this
    const hasRules = !job.stop && (job.options.stopAfterFailures !== undefined || job.options.stopAtFailureRate)
    const failures = hasRules ? sumOf(all, (slice) => slice.uncountedFailures) : 0
    return (
      (failures > 0 && whyTooManyFailed(job, failures) !== undefined) || all.some((slice) => slice.hasUncountedPast)
    )
  }

  /** There are items to give back to the job row. */
  hasReturns(job: JobRow): boolean {
    return this.closed.size > 0 || this.hasTrimmed(job)
  }

  /** Some of those are for another worker to run, or may be all that keeps the job from its end. */
  isAwaited(job: JobRow): boolean {
    return this.open.size === 0 || [...this.closed.values()].some(Boolean) || this.hasTrimmed(job)
  }

  /** Adds the counts to a job row, and gives back what this worker is done with. */
  handIn(job: JobRow, now: number): void {
    // In the order they ran, as far as all is stored. A later outcome that was counted first could break a failure rule.
    const [closing] = this.closing.keys()
    const countable = [...this.closed.keys(), ...(closing ? [closing] : this.open)]
    for (const slice of countable) account(job, slice, now)
    job.cancels = job.cancels.filter((index) => !countable.some((slice) => slice.hasSettled(index)))
    for (const slice of this.all) trim(job, slice, slice.to)
    for (const [slice, left] of this.closed) release(job, slice, left)
  }

  checkClaims(job: JobRow, worker: string): void {
    const isLost = [...this.open, ...this.closing.keys()].some((slice) => claimOf(job, slice)?.worker !== worker)
    if (isLost) throw new WorkerLost('Its lease ran out, and its slices were taken from it')
  }

  /** Catches up with the job row: forgets what it has counted or released, and opens what is newly claimed. */
  adopt(job: JobRow, worker: string): void {
    for (const slice of this.all) {
      const claim = claimOf(job, slice)
      if (claim?.worker !== worker) this.closed.delete(slice)
      else slice.journal.uncounted = slice.uncounted.filter(({ seq }) => seq >= claim.counted)
    }
    const opening = [...this.opening].map(({ range, token }) => ({ from: range[0], token }))
    const known = new Set([...this.all, ...opening].map(({ from, token }) => `${from} ${token}`))
    const added = job.claims.filter(
      (claim) => claim.worker === worker && !known.has(`${claim.range[0]} ${claim.token}`),
    )
    if (added.length > 0) this.read(added)

    const tasks = (): Task[] => [...this.open].flatMap((slice) => [...slice.tasks.values()])
    if (job.stop && !this.seen.isStopped) this.cancel(tasks(), job.stop.message)
    if (job.liftedAt !== this.seen.liftedAt) {
      this.requeue(tasks())
      this.backlog.promote(this.clock.now(), true)
    }
    this.seen = { isStopped: job.stop !== null, liftedAt: job.liftedAt }
    const cancelled = job.cancels.flatMap((index) => [...this.open].flatMap((slice) => slice.tasks.get(index) ?? []))
    this.cancel(
      cancelled.filter(({ state }) => !state.ending),
      'The item was cancelled',
    )
  }

  /** Queues a task that has no slot, unless it has nothing more to do here. */
  queue(task: Task): void {
    const job = this.events.job()
    const { state, index, slice } = task
    if (job.stop?.abandoned && !state.end) return
    if (!state.end && !state.ending) {
      const isCancelled = job.cancels.includes(index) || (job.stop && needsUndoing(task))
      if (isCancelled) settle(task, { outcome: 'cancelled', attempts: attemptsSoFar(state) })
      else if (task.groupError !== undefined && !job.stop) {
        settle(task, { outcome: 'failed', attempts: 1, error: describeFailure({ error: task.groupError }) })
      }
    }
    if (state.wait?.why === 'retryAfter' && (state.wait.since ?? 0) < job.liftedAt) state.wait = undefined
    if (state.end) slice.tasks.delete(index)
    else if (!job.stop || needsUndoing(task)) this.backlog.add(task, this.clock.now())
  }

  /** Only for slices with nothing running. `areGroupsClosed` says that no lane can start an item now. */
  putBack(slices: readonly Slice[], areGroupsClosed = false): void {
    if (slices.length === 0) return
    const now = this.clock.now()
    const closureOf = (task: Task): Closure | undefined => {
      const { closedUntil, gate } = this.backlog.laneOf(task) ?? {}
      if (closedUntil === undefined && !areGroupsClosed) return undefined
      return { until: closedUntil ?? 0, why: heldUntil(gate?.state ?? {}) > now ? 'retryAfter' : 'group' }
    }
    for (const slice of slices) {
      for (const task of slice.tasks.values()) {
        if (task.state.started) slice.add(task, { type: 'stopped', index: task.index }, 0)
      }
      const left = slice.leftOver(this.events.job().stop !== null, closureOf)
      this.open.delete(slice)
      this.closing.set(slice, left)
      this.lastClosing = Promise.all([slice.journal.close(!left), this.lastClosing]).then(() => {
        // The claim must stay in the job row, to be taken over with the others of this lost worker.
        if (slice.journal.hasFailed) return
        this.closing.delete(slice)
        this.closed.set(slice, left)
        this.events.changed()
      })
    }
    if (slices.some(({ tasks }) => tasks.size > 0)) this.backlog.remove(({ slice }) => !this.open.has(slice))
  }

  /** Gives up the items at the end of each running slice that it has not touched. */
  trim(): void {
    for (const slice of this.open) {
      const to = slice.untouchedFrom
      if (slice.busy === 0 || to === slice.to) continue
      for (let index = to; index < slice.to; index++) slice.tasks.delete(index)
      slice.to = to
      this.backlog.remove((task) => task.slice === slice && task.index >= to)
    }
  }

  /** Resolves once no slice is being read or written. */
  async flush(): Promise<void> {
    await this.lastOpening
    await Promise.all([this.lastClosing, ...this.all.map(({ journal }) => journal.flush())])
  }

  private hasTrimmed(job: JobRow): boolean {
    return [...this.open].some((slice) => (claimOf(job, slice)?.range[1] ?? 0) > slice.to)
  }

  private read(claims: readonly Claim[]): void {
    for (const claim of claims) this.opening.add(claim)
    const opened = claims.map((claim) => this.events.open(claim).catch(this.events.fail))
    // Taken up in the order they were claimed, however fast each is read, so that items start in input order.
    this.lastOpening = Promise.all([Promise.all(opened), this.lastOpening]).then(([slices]) => {
      for (const claim of claims) this.opening.delete(claim)
      for (const slice of slices) {
        if (!slice) continue
        this.open.add(slice)
        for (const task of slice.tasks.values()) this.queue(task)
      }
      this.events.changed()
    })
  }

  private cancel(tasks: readonly Task[], message: string): void {
    this.requeue(tasks)
    for (const { turn } of tasks) turn?.cancel(message)
  }

  /** A task that is neither running nor queued is about to be queued, and meets the news then. */
  private requeue(tasks: readonly Task[]): void {
    if (tasks.length === 0) return
    const targets = new Set(tasks)
    for (const task of this.backlog.remove((each) => targets.has(each))) {
      task.heldUntil = undefined
      this.queue(task)
    }
  }
}

function settle(task: Task, ending: Ending): void {
  conclude({ index: task.index, state: task.state, note: (record) => task.slice.add(task, record) }, ending)
}
