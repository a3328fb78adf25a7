import { Alarm } from '../../model/clock.js'
import type { Settings } from '../../model/settings.js'
import type { Ledger } from '../../store/ledger-row.js'
import { CALLBACK_TIMEOUT_MS } from '../duties/notices.js'
import type { Gate } from '../limits/gate.js'
import { type Demands, Limiter } from '../limits/limiter.js'
import { Observer } from '../limits/observer.js'
import { Spill } from '../limits/spill.js'
import type { DeployedPipeline, Invocation } from '../ports.js'
import { workerIdOf } from '../roster/worker-id.js'
import { LOAD_LEASE_MS, longestStepMs, MAX_IDLE_MS, WorkerLost } from '../timing.js'
import type { ActiveJob } from './active-job.js'
import { Admission, type Judgement } from './admission.js'
import { Agenda } from './agenda.js'
import { Heartbeat } from './heartbeat.js'
import { JobSet } from './job-set.js'
import { Lease } from './lease.js'
import { type LedgerEvents, LedgerSync } from './ledger-sync.js'
import { areBackedUp, othersIn, type Standing, writeStanding } from './membership.js'
import { maxWorkersFor } from './scaling.js'
import { Scheduler } from './scheduler.js'
import type { Loaded, Phase } from './shared.js'
import { endWorker, load } from './user-code.js'

/**
 * One invocation's work for a pipeline. `Agenda` finds jobs, each `ActiveJob` claims their items, `Scheduler` starts
 * the items and `Admission` their steps, within what `LedgerSync` has leased. This class joins them up.
 */
export class Worker {
  private readonly id: string
  private readonly lease: Lease
  private readonly spill: Spill
  private readonly limiter: Limiter
  private readonly ledgerSync: LedgerSync
  private readonly admission: Admission
  private readonly scheduler: Scheduler
  private readonly jobs: JobSet
  private readonly agenda: Agenda
  private readonly heartbeat: Heartbeat
  private readonly alarm: Alarm
  private settings: Settings
  private pipeline: Loaded | undefined
  private phase: Phase = 'working'
  private activeAt: number
  private hasRun = false
  private wasBlocked = false
  private wasFull = false
  private limitsChangedAt = 0
  /** Jobs with news. Set while a review is due. */
  private toReview: Set<ActiveJob> | undefined
  private failure: { readonly error: unknown } | undefined
  private onDone = (): void => {}

  constructor(
    private readonly invocation: Invocation,
    private readonly deployed: DeployedPipeline,
    firstRead: Ledger,
  ) {
    const { clock, store, pipelineName } = invocation
    const { fail, changed, rebid, judge } = this
    const id = workerIdOf(invocation.id, clock.now())
    const settings = (): Settings => this.settings
    const ledger = (): Ledger => this.ledgerSync.ledger
    const blocked = (gate: Gate, units: number): void => this.ledgerSync.need(gate, units)
    const reviewBy = (time: number): void => this.alarm.setBy(time)
    this.id = id
    this.settings = deployed.settings
    this.activeAt = clock.now()
    this.alarm = new Alarm(clock, () => (this.toReview ? this.review() : this.start()))
    // Where workers have been crashing as they load, a short lease finds that out sooner.
    this.lease = new Lease(invocation, firstRead.setbacks.count > 0 ? LOAD_LEASE_MS / 2 : this.settings.timeoutMs)
    this.heartbeat = new Heartbeat(clock, this.lease, { beat: () => this.review(this.jobs.all), fail })
    this.spill = new Spill(store, pipelineName, { wake: rebid, fail })
    const limiter = new Limiter(clock, id, this.settings, this.spill)
    const admission = new Admission(clock, { blocked, reviewBy })
    const observer = new Observer(clock, limiter, settings, () => this.holdsChanged())
    this.limiter = limiter
    this.admission = admission
    this.ledgerSync = new LedgerSync(invocation, { id, lease: this.lease, limiter }, firstRead, {
      ...{ demands: this.demands, amend: this.amend, lost: this.lost, changed, fail },
      isStaying: () => this.phase === 'working',
    })
    this.scheduler = new Scheduler(
      clock,
      settings,
      { store, limiter, admission, observer, left: this.left },
      { blocked, reviewBy, fail, leaseMore: rebid, returned: this.returned },
    )
    this.jobs = new JobSet(this.scheduler, () => this.mostWorkers === 1, {
      ...{ invocation, worker: id, limiter, admission, settings, ledger, judge, changed, fail },
      timeout: this.heartbeat.timeout,
      pipeline: () => this.pipeline as Loaded,
      phase: () => this.phase,
      isFutile: () => this.phase === 'draining' && !this.hasRun,
      lifted: () => {
        this.agenda.wakeHeld()
        this.holdsChanged()
      },
      limitsChanged: () => {
        this.limitsChangedAt = clock.now()
        rebid()
      },
      areOthersBackedUp: () => areBackedUp(othersIn(ledger(), id, clock.now()), this.settings),
      mayRunDuty: () => this.mayRunDuty(),
      putBack: (job, notBefore) => this.putBack(job, notBefore),
    })
    this.agenda = new Agenda(invocation, pipelineName, this.jobs, {
      ...{ ledger, changed, fail },
      isHungry: () => this.jobs.isHungry && othersIn(ledger(), id, clock.now()).length > 0,
    })
  }

  async run(): Promise<void> {
    try {
      if (await this.ledgerSync.join()) await this.serve()
    } finally {
      await this.ledgerSync.allSent()
    }
  }

  /** Joining comes before loading, so that code which crashes as it loads is noticed by a lease that runs out. */
  private async serve(): Promise<void> {
    const { invocation, ledgerSync } = this
    const pipeline = await load(invocation)
    if ('options' in pipeline) this.settings = pipeline.settings
    this.pipeline = pipeline
    this.activeAt = invocation.clock.now()
    this.limiter.configure(this.settings)
    if (ledgerSync.ledger.setbacks.count > 0) this.rebid()
    await new Promise<void>((resolve) => {
      this.onDone = resolve
      this.heartbeat.start()
      this.review()
    })
    this.heartbeat.stop()
    await Promise.all([this.agenda.stop(), this.jobs.close(), this.spill.finish()])
    try {
      await ledgerSync.leave(this.failure !== undefined)
    } finally {
      this.alarm.clear()
      if ('options' in pipeline) await endWorker(invocation, pipeline)
    }
    if (!this.failure) return
    const { error } = this.failure
    if (!(error instanceof WorkerLost)) throw error
    invocation.telemetry.log('warn', `A worker gave up: ${error.message}`, { pipeline: invocation.pipelineName })
  }

  private get mostWorkers(): number {
    return maxWorkersFor(this.settings, this.deployed.maxWorkers)
  }

  /** Starts what can start. Quick, as it follows every item. */
  private start(): void {
    const { all } = this.jobs
    const now = this.invocation.clock.now()
    for (const { backlog } of all) backlog.promote(now)
    this.admission.review()
    this.scheduler.fill(all)
    for (const { backlog } of all) this.alarm.setBy(backlog.promoteAt)
    // A worker that has just filled up may have reason to call another.
    if (this.wasFull || this.scheduler.free > 0 || this.ledgerSync.ledger.wanted >= this.mostWorkers) return
    this.wasFull = true
    this.rebid()
  }

  /** Acts on news, and at each heartbeat on the passing of time. */
  private review(jobs: Iterable<ActiveJob> = this.phase === 'working' ? (this.toReview ?? []) : this.jobs.all): void {
    const { ledger } = this.ledgerSync
    const now = this.invocation.clock.now()
    this.toReview = undefined
    if (!this.pipeline) return
    if (now + this.settings.timeoutMs > this.lease.lastEnd) this.drain()
    this.admission.rejudge()
    this.start()
    if (this.failure && this.scheduler.taken === 0) this.onDone()
    if (this.failure) return

    const others = othersIn(ledger, this.id, now)
    this.jobs.review(jobs, others.filter(({ hungry }) => hungry).length)
    this.agenda.review()
    this.wasFull &&= this.scheduler.free === 0
    this.leaveIfIdle(others.length > 0, now)
  }

  /** Waiting is free: a worker with nothing running stays only for what will come in a moment. */
  private leaveIfIdle(hasCompany: boolean, now: number): void {
    const { all } = this.jobs
    this.activeAt = Math.max(this.activeAt, ...all.map((job) => job.activeAt))
    const idleMs = now - this.activeAt
    if (this.phase === 'working' && all.length === 0) {
      // Another worker may be about to give up items, above all if it has called this one for them.
      if (!this.agenda.isEmpty || (hasCompany && idleMs < MAX_IDLE_MS / (this.hasRun ? 2 : 1))) return
      this.wasBlocked = hasCompany && !this.hasRun
      this.phase = 'leaving'
    } else if (this.phase !== 'leaving' && idleMs >= MAX_IDLE_MS && !all.some((job) => job.isAboutToRun(now))) {
      this.wasBlocked = this.phase === 'working'
      this.phase = 'leaving'
      this.changed()
    }
    if (this.phase !== 'working' && all.length === 0) this.onDone()
  }

  /** Too near the deadline to start another item. Those that run may go on with steps that fit. */
  private drain(): void {
    if (this.phase !== 'working') return
    this.phase = 'draining'
    if (this.jobs.all.length > 0) this.invocation.telemetry.count('Handovers', this.invocation.pipelineName, 1)
    for (const job of this.jobs.all) job.reportNow()
    this.rebid()
    this.changed()
  }

  private mayRunDuty(): boolean {
    const leastMs = Math.min(CALLBACK_TIMEOUT_MS, longestStepMs(this.invocation.functionTimeoutMs) / 2)
    return this.phase === 'working' && this.judge(Math.max(this.settings.timeoutMs, leastMs), false) === 'go'
  }

  /** A worker that goes on will come back to the job by itself. One that does not must tell the others. */
  private putBack(job: ActiveJob, notBefore: number): void {
    const isInLine = this.agenda.remember(job.row, notBefore)
    if (this.phase === 'draining' || isInLine) this.rebid()
  }

  private holdsChanged(): void {
    this.rebid()
    this.changed()
  }

  private readonly judge = (timeoutMs: number, needsNews: boolean): Judgement => {
    if (this.phase === 'leaving' && (needsNews || this.failure)) return 'notNow'
    const now = this.invocation.clock.now()
    const judgement = this.lease.judge(timeoutMs, needsNews, now)
    if (judgement === 'outOfTime') this.drain()
    if (judgement !== 'wait') return judgement
    // Waiting for a slow table is not being idle, and a worker that left would only be replaced.
    this.activeAt = now
    this.rebid()
    return judgement
  }

  private readonly returned = (job?: ActiveJob): void => {
    this.hasRun = true
    this.start()
    job?.slotsChanged()
    if (job?.running.size === 0) this.changed(job)
  }

  private readonly left = (gates: readonly Gate[]): void => {
    for (const gate of gates) this.ledgerSync.left(gate)
    this.admission.review()
  }

  private readonly demands = (): Demands => {
    const { limiter, settings } = this
    const demands: Demands = new Map()
    this.admission.addDemands(demands)
    if (this.phase !== 'working') return demands
    const slots = Math.min(settings.itemsPerWorker, settings.concurrency)
    demands.set(limiter.slots, { waiting: Math.max(0, slots - limiter.slots.used), least: 1 })
    if (!this.spill.isBehind) this.scheduler.addDemands(this.jobs.all, demands)
    return demands
  }

  private readonly amend: LedgerEvents['amend'] = (ledger, old, onWritten) => {
    const { id, settings, phase, wasBlocked, mostWorkers, limitsChangedAt } = this
    const now = this.invocation.clock.now()
    const load = this.jobs.load(this.agenda.waiting, now)
    const standing: Standing = {
      id,
      settings,
      phase,
      wasBlocked,
      mostWorkers,
      load,
      limitsChangedAt,
      isLoaded: !!this.pipeline,
    }
    const isLast = phase !== 'working' && !old?.draining && othersIn(ledger, id, now).length === 0
    const before = JSON.stringify(ledger.agenda)
    const hasNews = writeStanding(ledger, old, standing, now)
    onWritten(this.agenda.tell(ledger, { isLeaving: phase !== 'working', isLast }, now))
    return hasNews || JSON.stringify(ledger.agenda) !== before
  }

  private readonly lost = (count: number): void => {
    const { telemetry, pipelineName: pipeline } = this.invocation
    telemetry.count('WorkersLost', pipeline, count)
    telemetry.log('warn', 'A worker let its lease run out', { pipeline, lost: count })
    this.agenda.recover()
  }

  private readonly rebid = (): void => this.ledgerSync.wake()

  /** News is acted on once the present turn of the event loop has brought all of it. */
  private readonly changed = (job?: ActiveJob): void => {
    this.toReview ??= new Set()
    if (job) this.toReview.add(job)
    this.alarm.setBy(0)
  }

  private readonly fail = (error: unknown): void => {
    if (this.failure) return
    this.failure = { error }
    this.phase = 'leaving'
    this.scheduler.halt()
    this.changed()
  }
}
