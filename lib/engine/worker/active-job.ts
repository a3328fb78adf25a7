import { isFormat1 } from '../../store/format-1.js'
import type { Claim, JobRow, Member } from '../../store/job-row.js'
import { performDuty } from '../duties/perform.js'
import { Inputs } from '../inputs/inputs.js'
import type { Request, Surroundings } from '../item/host.js'
import { type Appetite, NO_APPETITE, nextTodo, wantsTakeover } from '../job/claims.js'
import { abandon, concurrencyOf } from '../job/life.js'
import { nextDutyAt, nextStopAt, nextWorkAt, takeoverAt } from '../job/listing.js'
import { MAX_WARNINGS, noteWarning } from '../job/outcomes.js'
import { isDue } from '../job/todo.js'
import { lift } from '../limits/feedback.js'
import { type Gate, isFarOff, limitKeys } from '../limits/gate.js'
import { rangesOf, sizeOf } from '../ranges.js'
import { noteSetback } from '../setbacks.js'
import { MAX_IDLE_MS } from '../timing.js'
import type { Applicant, Caller, Judgement, Place } from './admission.js'
import { Backlog } from './backlog.js'
import { slotsFor } from './decide.js'
import { Holdings } from './holdings.js'
import { type Holdup, holdupsOf, type Obstacle, waitsForLimit } from './holdups.js'
import { JobSync } from './job-sync.js'
import { isOutdated, parkingFor, type Stall, whileStalled } from './parking.js'
import type { Shared, Unrunnable } from './shared.js'
import { Slice, type Task } from './slice.js'
import { appetiteFor, putBackSurplus, type Stock } from './supply.js'
import { findGroup, surroundingsOf } from './user-code.js'

/** A job that a worker has in hand: its row, its slices and its waiting items, and what to do about them. */
export class ActiveJob implements Applicant {
  readonly gate: Gate
  readonly backlog: Backlog
  readonly holdings: Holdings
  readonly running = new Set<Task>()
  /** Unset until the row is read, and for a job that cannot run. */
  around: Surroundings | undefined
  behind: Place | undefined
  /** Why the scheduler last passed it over. */
  obstacle: Obstacle | undefined
  /** When one of its items last started. Until then, since when it has waited. */
  startedAt: number
  /** Its part in other workers. One that is between two of its items has reported none, and still counts. */
  shareElsewhere = 0
  /** When it last had anything running, or on its way. */
  activeAt: number
  /** When it was last seen to wait for a limit, in any worker. At first, when it was taken in hand. */
  limitedAt: number
  /** Other workers that have free slots, and could use them for this job. */
  helpers = 0
  private readonly inputs: Inputs
  private readonly sync: JobSync
  private unrunnable: Unrunnable | undefined
  private readonly warnings = new Map<string, string>()
  private runningElsewhere = 0
  private isLimited = false
  private isBraking = false
  private wasServed = false
  private parking: Stall | undefined
  private duty: Promise<void> | undefined

  constructor(
    private readonly shared: Shared,
    readonly id: string,
    private readonly queuedAt: number,
    /** The limit whose line it was taken from, until one of its steps has passed. */
    public fromLine: string | undefined,
  ) {
    const { invocation, limiter, worker, settings, ledger, putBack, fail } = shared
    const { prepare, appetite, view, amend, open } = this
    const inputs = new Inputs(invocation.store)
    this.startedAt = queuedAt
    this.activeAt = invocation.clock.now()
    this.limitedAt = this.activeAt
    this.gate = limiter.acquire(limitKeys.job(id))
    this.inputs = inputs
    this.backlog = new Backlog(limiter)
    this.holdings = new Holdings(invocation.clock, this.backlog, {
      job: () => this.row,
      open,
      changed: this.changed,
      fail,
    })
    this.sync = new JobSync(
      invocation,
      { id, worker, inputs, holdings: this.holdings },
      { settings, ledger, prepare, appetite, view, amend, putBack, changed: this.rowChanged, fail },
    )
    this.sync.wake()
  }

  /** Only once `isRead`. */
  get row(): JobRow {
    return this.sync.job as JobRow
  }

  get isRead(): boolean {
    return this.sync.freshUntil > 0
  }

  /** Its items that run, in all workers. */
  get load(): number {
    return this.running.size + this.runningElsewhere
  }

  get concurrency(): number {
    return concurrencyOf(this.row)
  }

  /** The slots that it can expect in this worker. */
  get slots(): number {
    return slotsFor(this.shared.capacity(), this.running.size, this.concurrency)
  }

  /** Items that have a slot and wait for a limit. */
  get waiting(): number {
    let count = 0
    for (const { turn } of this.running) if (turn?.isWaiting) count++
    return count
  }

  /** It waits for its first slot, and runs in no other worker either. */
  get isQueued(): boolean {
    const wantsSlot = !this.isRead || this.holdings.arriving > 0 || this.obstacle === 'slots'
    return wantsSlot && this.load === 0 && this.startedAt === this.queuedAt
  }

  get canResume(): boolean {
    return this.backlog.ready > 0 && this.shared.capacity().free > 0
  }

  /** Nothing is left for this worker to do or to write. */
  get isDone(): boolean {
    if (!this.isRead || this.sync.isBusy || this.duty || !this.holdings.isEmpty) return false
    const { row, now } = this
    if (this.parking || this.shared.phase() !== 'working' || isFormat1(row)) return true
    return !isDue(Math.min(row.parked?.isInLine ? now : nextWorkAt(row), nextDutyAt(row), nextStopAt(row)), now)
  }

  /** When it is worth taking again, though its row may say sooner because other workers can go on. */
  get blockedUntil(): number {
    return Math.min(...(this.parking?.holdups.map(({ until }) => until) ?? [0]))
  }

  /** The second bound is for a rate whose next start others keep taking. */
  isAboutToRun(now: number): boolean {
    if (!this.isRead || this.holdings.isClosing || this.holdings.hasReturns(this.row)) return true
    const times = [...this.holdups().map(({ until }) => until), nextDutyAt(this.row), nextStopAt(this.row)]
    return times.some((time) => isDue(time, now)) && now < this.activeAt + 3 * MAX_IDLE_MS
  }

  mayStart(): boolean {
    const { around, behind, row } = this
    if (!around || this.isBraking || !this.isTakingItems || (behind && behind.calledAt === undefined)) return false
    return this.judgeKind(row.stop ? 'undo' : 'step', around.pipeline.settings.timeoutMs) === 'go'
  }

  judge({ kind, timeoutMs, group }: Request, caller: Caller): Judgement {
    const isHeld = (gate: Gate | undefined): boolean => gate?.isHeld(caller) === true
    // An item that sat out a hold in its slot would keep others from running.
    const mustWait = kind !== 'stretch' && (isHeld(this.gate) || (group === undefined && isHeld(caller.groupGate)))
    return mustWait ? 'notNow' : this.judgeKind(kind, timeoutMs)
  }

  /** As the gate says, once any hold that the user has lifted for this job is gone. */
  opensAt(gate: Gate, units: number, now: number, caller?: Caller): number {
    const liftedAt = this.sync.job?.liftedAt
    if (liftedAt && this.shared.limiter.edit(gate, (state) => lift(state, liftedAt, now))) this.shared.lifted()
    // A heavy call that is parked in the limit's line must not be overtaken for ever.
    const { name } = gate
    const heavier =
      name === undefined || name === this.fromLine ? 0 : (this.shared.ledger().agenda.lines[name]?.units ?? 0)
    const heavierAt = heavier > units ? gate.opensAt(heavier, now, caller) : 0
    return isFarOff(heavierAt, now) ? heavierAt : gate.opensAt(units, now, caller)
  }

  /** One of its steps has passed its limits. */
  served(now: number): void {
    this.activeAt = now
    this.wasServed = true
    this.fromLine = undefined
  }

  /** A task has given up its slot. It may have ended, or may need to be queued again. */
  returned(task: Task): void {
    const { slice, state } = task
    this.holdings.queue(task)
    if (state.end?.outcome === 'failed') this.brakeIfNeeded()
    if (slice.tasks.size === 0 && slice.busy === 0) this.holdings.putBack([slice])
  }

  /** Quick, as it follows every item. */
  slotsChanged(): void {
    if (this.wantsClaim()) this.sync.wake()
    this.around?.onCompanyChange?.()
  }

  reportNow(): void {
    this.sync.reportNow()
  }

  /** Puts back what it will not run, starts a duty, and parks if there is nothing to do. */
  review(hungryWorkers: number): void {
    if (!this.isRead) return
    const { shared, holdings, row, waiting, now } = this
    if (waiting > 0 || this.isLimited) this.limitedAt = now
    if (this.isTakingItems && !row.paused && !row.stop?.abandoned) {
      const couldUseHelp = this.load < this.concurrency && !this.isLimited
      this.helpers = couldUseHelp && this.sync.mayWrite(now) ? hungryWorkers : 0
      putBackSurplus(this.stock(), row, now)
    } else holdings.putBack(holdings.quiet, this.parking !== undefined && this.obstacle === 'groups')
    if (shared.phase() !== 'working') holdings.trim()
    if (holdings.hasReturns(row) && !holdings.isClosing) this.sync.wake(this.running.size > 0 ? 100 : 0)
    if (!this.duty && nextDutyAt(row) <= now && shared.mayRunDuty()) this.duty = this.runDuty()
    this.slotsChanged()
    if (holdings.busy > waiting || holdings.arriving > 0 || this.duty || this.wantsClaim()) this.activeAt = now
    else if (!this.parking && !row.paused) this.stall(now)
  }

  /** Resolves once nothing of it is being read or written. */
  async close(): Promise<void> {
    this.shared.admission.dismiss(this, false)
    this.backlog.remove(() => true)
    this.shared.limiter.release(this.gate)
    await this.sync.stop()
    await Promise.all([this.holdings.flush(), this.duty])
  }

  private get now(): number {
    return this.shared.invocation.clock.now()
  }

  private get isTakingItems(): boolean {
    return this.shared.phase() === 'working' && !this.parking
  }

  private stock(): Stock {
    const { worker, capacity, fullness } = this.shared
    const { backlog, holdings, obstacle, running, helpers } = this
    return { worker, capacity: capacity(), fullness, backlog, holdings, obstacle, helpers, running: running.size }
  }

  private holdups(): Holdup[] {
    const { admission, limiter, capacity } = this.shared
    const { row, gate, backlog, obstacle, now } = this
    const opensAt = (each: Gate, units: number): number => this.opensAt(each, units, now)
    const isShared = capacity().jobs > 1 && this.load < this.concurrency
    const lines = admission.waitsOf(this)
    return holdupsOf({ row, gate, backlog, obstacle, opensAt, isShared, lines, slots: limiter.slots }, now)
  }

  private judgeKind(kind: Request['kind'], timeoutMs: number): Judgement {
    const { paused, stop } = this.row
    const needsNews = kind !== 'stretch'
    if (needsNews && (this.parking || paused || (stop && (kind === 'step' || stop.abandoned)))) return 'notNow'
    const judgement = this.shared.judge(timeoutMs, needsNews)
    if (judgement !== 'go' || !needsNews || this.now <= this.sync.freshUntil) return judgement
    this.sync.wake(50)
    return 'wait'
  }

  private stall(now: number): void {
    const { admission } = this.shared
    const holdups = this.holdups()
    const moves = admission.waitsOf(this).map(({ count, movedAt }) => (count > 0 ? movedAt : 0))
    const decision = whileStalled(holdups, now - Math.max(this.activeAt, ...moves), now)
    if (decision === 'wait') return
    admission.dismiss(this, decision === 'yield')
    if (decision === 'yield') return
    this.parking = { holdups, knew: this.row, isByGroups: this.obstacle === 'groups' && this.concurrency > 1 }
    this.sync.wake()
  }

  wantsClaim(): boolean {
    const { row, shared } = this
    if (!this.isRead || !this.isTakingItems || isFormat1(row) || !hasUnclaimed(row)) return false
    const appetite = this.appetite(row)
    if (appetite === NO_APPETITE && row.cancels.length === 0 && takeoverAt(row) === Infinity) return false
    return (
      !!nextTodo(row, shared.worker, appetite, this.now) || wantsTakeover(row, shared.worker, appetite.items, this.now)
    )
  }

  private readonly appetite = (job: JobRow): Appetite => {
    const { shared, gate, behind, now } = this
    const needs = behind?.needs ?? []
    const isParked = job.parked !== null && !job.parked.isInLine && !isDue(job.parked.until, now)
    const isFar = needs.some(([each, units]) => isFarOff(this.opensAt(each, units, now), now))
    if (!hasUnclaimed(job) || !this.isTakingItems || !this.around || isParked || isFar) return NO_APPETITE
    // A worker that was called for other jobs must not fill up with items that would only wait.
    if (!(shared.worker in job.workers) && waitsForLimit(job) && shared.areOthersBackedUp()) return NO_APPETITE
    const isDown = gate.outage(now) || needs.some(([each]) => each.outage(now))
    return appetiteFor(this.stock(), job, isDown ? shared.invocation.clock.random() : undefined, now)
  }

  private readonly prepare = async (job: JobRow): Promise<void> => {
    const { invocation, limiter, admission, timeout } = this.shared
    const pipeline = this.shared.pipeline()
    if (!('options' in pipeline)) {
      this.unrunnable = pipeline
      return
    }
    const around = await surroundingsOf(invocation, pipeline, job, {
      timeout,
      warn: (step, message) => void (this.warnings.size < MAX_WARNINGS && this.warnings.set(step, message)),
      company: () => this.company(),
    })
    if ('pipeline' in around) this.around = around
    else this.unrunnable = around
    const { limit, units = 1, isInLine } = job.parked ?? {}
    const gate = limit !== undefined && limit in pipeline.settings.limits ? limiter.named(limit) : undefined
    if (gate && (isInLine || gate.outage(this.now))) admission.queue(this, { needs: [[gate, units]] })
    else this.fromLine = undefined
  }

  private company(): number {
    const { running, backlog, holdings } = this
    const coming = this.wantsClaim() || this.sync.isBusy ? Infinity : backlog.ready + holdings.arriving
    const more = this.isTakingItems && !this.row.paused ? Math.min(coming, this.shared.capacity().free) : 0
    return Math.max(running.size, Math.min(running.size + more, this.concurrency))
  }

  private readonly open = async (claim: Claim): Promise<Slice> => {
    const { invocation, fail } = this.shared
    const stored = (): void => {
      if (this.isBraking || this.row.cancels.length > 0) this.sync.reportNow()
    }
    const slice = await Slice.open(invocation, this.inputs, this.row, claim, { job: () => this.row, stored, fail })
    const pipeline = this.row.stop?.abandoned ? undefined : this.around?.pipeline
    if (!pipeline?.options.group) return slice
    await Promise.all([...slice.tasks.values()].map((task) => findGroup(invocation, pipeline, task)))
    return slice
  }

  private readonly view = (): Pick<Member, 'running' | 'waits' | 'draining'> => {
    // An item's own time says little while a limit holds up those that are due.
    const holdups = (this.isRead ? this.holdups() : []).filter(({ isOwnTime }, at) => !isOwnTime || at === 0)
    return {
      running: rangesOf([...this.running].map(({ index }) => index)),
      waits: holdups.map(({ wait }) => wait),
      draining: this.shared.phase() === 'working' ? undefined : true,
    }
  }

  private readonly amend = (job: JobRow, now: number): void => {
    const { parking, unrunnable, shared } = this
    const left = shared.worker in job.workers ? undefined : this.row.workers[shared.worker]
    if (job.end) return
    for (const [step, message] of this.warnings) noteWarning(job, step, message)
    if (unrunnable && (job.stop || isDue(Math.min(nextWorkAt(job), nextDutyAt(job)), now))) abandon(job, unrunnable)
    // A chain of handovers is a loop that Lambda has been told to allow, so one that gets nowhere is ended here.
    if (left && shared.isFutile() && this.obstacle === 'worker') noteSetback(job.setbacks, left.joinedAt, now)
    if (!parking || Object.keys(job.workers).length > 0 || (!left && job.parked?.isInLine)) return
    if (isOutdated(parking, job, now)) return
    job.parked = parkingFor(parking.holdups, job.todo, now)
    if (left) job.queuedAt = this.wasServed ? now : Math.min(job.queuedAt, this.queuedAt)
  }

  private readonly rowChanged = (): void => {
    const { row, shared } = this
    const { concurrency, rate } = row.options
    const others = Object.entries(row.workers).flatMap(([id, { running }]) => (id === shared.worker ? [] : running))
    this.runningElsewhere = sizeOf(others)
    this.isLimited = waitsForLimit(row)
    this.shareElsewhere = this.runningElsewhere && Math.max(this.runningElsewhere, Object.keys(row.workers).length - 1)
    if (this.gate.setLimit({ concurrency, rate })) shared.limitsChanged()
    if (row.touchedAt !== this.parking?.knew.touchedAt) this.parking = undefined
    this.holdings.adopt(row, shared.worker)
    this.changed()
  }

  private readonly changed = (): void => {
    this.brakeIfNeeded()
    this.shared.changed()
  }

  private brakeIfNeeded(): void {
    this.isBraking = this.holdings.mustBeCounted(this.row)
    if (this.isBraking) void this.holdings.flush().then(() => this.sync.reportNow())
  }

  private async runDuty(): Promise<void> {
    await performDuty(this.shared.invocation, this.row).catch(this.shared.fail)
    await this.sync.refresh()
    this.duty = undefined
    this.shared.changed()
  }
}

const hasUnclaimed = (job: JobRow): boolean => job.todo.length > 0 || takeoverAt(job) < Infinity
