import type { Clock } from '../../model/clock.js'
import type { Settings } from '../../model/settings.js'
import type { Surroundings } from '../item/host.js'
import { Turn } from '../item/turn.js'
import type { Gate } from '../limits/gate.js'
import type { Demands } from '../limits/limiter.js'
import type { ActiveJob } from './active-job.js'
import { LANE_LEAD_MS, type Lane } from './backlog.js'
import { byNeed } from './decide.js'
import type { Obstacle } from './holdups.js'
import { Isolation } from './isolation.js'
import { type HostServices, ItemHost } from './item-host.js'
import type { Task } from './slice.js'

/** Bounds a worker's part of the ledger: how many groups it leases ahead of starting their items. */
const MAX_LANES_AHEAD = 600
/** Items are claimed about this long before they are needed, judged by how many ended in twice that time. */
const PREFETCH_MS = 250
/** Where a rate leaves slots to spare, a step's value can wait this long for company at no cost in throughput. */
const SPARE_PATIENCE_MS = 80

export interface SchedulerEvents {
  /** A caller waits at this gate. */
  blocked(gate: Gate, units: number): void
  /** The groups that were leased ahead are running out. */
  leaseMore(): void
  reviewBy(time: number): void
  /** A slot has come free. */
  returned(job?: ActiveJob): void
  fail(error: unknown): void
}

/** Gives each free slot to the job that has the fewest running, and starts that job's next item. */
export class Scheduler {
  /** How many had items running or ready at the last fill. */
  jobs = 0
  private readonly isolation: Isolation
  private readonly hostServices: HostServices
  private readonly turns = new Set<Turn>()
  private ends = { since: 0, count: 0, before: 0 }
  private lanesUsed = 0
  private isFilling = false
  private isHalted = false

  constructor(
    private readonly clock: Clock,
    private readonly settings: () => Settings,
    private readonly services: Omit<HostServices, 'freePatienceMs'>,
    private readonly events: SchedulerEvents,
  ) {
    this.hostServices = { ...services, freePatienceMs: (job) => this.freePatienceMs(job) }
    this.isolation = new Isolation(() => events.returned())
  }

  /** The most items that it may run now. */
  get slots(): number {
    return Math.min(this.settings().itemsPerWorker, this.services.limiter.slots.semaphore?.allowance ?? 0)
  }

  get taken(): number {
    return this.turns.size + this.isolation.recording
  }

  get free(): number {
    return Math.max(0, this.slots - this.taken)
  }

  /** Items that it gets through while more are being claimed. */
  get ahead(): number {
    const { count, before } = this.recentEnds()
    return Math.floor(Math.max(count, before) / 2)
  }

  fill(jobs: readonly ActiveJob[]): void {
    // Starting an item runs its code, which can come back here.
    if (this.isFilling) return
    this.isFilling = true
    this.jobs = 0
    for (const job of jobs) {
      job.obstacle = undefined
      if (job.backlog.ready + job.running.size > 0) this.jobs++
    }
    for (let open = jobs.filter(({ backlog }) => backlog.ready > 0); open.length > 0; ) {
      const lanes = this.lanesAhead(open.length)
      let isHeldForOne = false
      for (const job of open.sort(byNeed)) {
        const obstacle: Obstacle | 'isolation' | undefined = isHeldForOne ? 'slots' : this.startOne(job, lanes)
        // Other jobs' items would never leave a suspect the worker to itself.
        isHeldForOne ||= obstacle === 'isolation'
        job.obstacle = obstacle === 'isolation' ? 'slots' : obstacle
      }
      open = open.filter(({ backlog, obstacle }) => backlog.ready > 0 && !obstacle)
    }
    this.isFilling = false
  }

  /** What the waiting items ask of their jobs' and their groups' limits. */
  addDemands(jobs: readonly ActiveJob[], demands: Demands): void {
    const ready = jobs.filter((job) => job.backlog.hasLanes && !job.row.paused)
    const lanesAhead = this.lanesAhead(ready.length)
    const add = (gate: Gate, waiting: number, later = 0): void => {
      const other = demands.get(gate)
      const isAhead = this.free + this.isolation.recording === 0 && (!other || other.isAhead)
      demands.set(gate, { least: 1, later, isAhead, waiting: waiting + (other?.waiting ?? 0) })
    }
    this.lanesUsed = 0
    for (const job of ready) {
      const { slots } = job
      const { recording } = this.isolation
      // One more than it has, since it may be the job that the next free slot goes to.
      const most = Math.min(this.slots, Math.max(slots, job.running.size + 1))
      const wanted = Math.min(job.backlog.ready + recording, Math.max(0, most - job.running.size))
      const waiting = Math.min(wanted, this.free + recording)
      // A permit that is kept for later would be missed by a worker that has a slot for it now.
      add(job.gate, waiting, job.helpers > 0 ? 0 : wanted - waiting)
      for (const { gate, tasks, away } of this.lanesOf(job, lanesAhead))
        if (gate) add(gate, Math.min(tasks.size + away, Math.max(0, slots - gate.used)))
    }
  }

  halt(): void {
    this.isHalted = true
    for (const turn of this.turns) turn.halt()
  }

  /** By the share of the slots that only a rate keeps from working. */
  private freePatienceMs(job: ActiveJob): number {
    const isPaced = (gate: Gate): boolean => gate.pace !== undefined && gate.semaphore?.opensAt(1) !== Infinity
    let spare = job.obstacle === 'job' && isPaced(job.gate) ? this.free : 0
    for (const { needs, count } of this.services.admission.waitsOf(job))
      if (needs.some(([gate]) => isPaced(gate))) spare += count
    return spare === 0 ? 0 : SPARE_PATIENCE_MS * Math.min(1, spare / Math.max(1, this.slots))
  }

  private lanesAhead(jobs: number): number {
    const all = this.taken + Math.min(MAX_LANES_AHEAD, this.settings().itemsPerWorker + this.ahead)
    return Math.max(2, Math.ceil(all / Math.max(1, jobs)))
  }

  /** The lanes that are leased for. With a concurrency of 1, a later item never passes one whose group is closed. */
  private *lanesOf(job: ActiveJob, count: number): Generator<Lane> {
    const { backlog } = job
    if (job.concurrency === 1) {
      const first = backlog.firstLane()
      if (first) yield first
      return
    }
    let left = count
    for (const lane of backlog.lanes) {
      if (left <= 0) return
      yield lane
      if (lane.closedUntil === undefined) left--
    }
  }

  private startOne(job: ActiveJob, lanesAhead: number): Obstacle | 'isolation' | undefined {
    const { events, isolation } = this
    if (this.taken >= this.slots) return 'slots'
    if (!job.mayStart()) return 'worker'
    const now = this.clock.now()
    const opensAt = job.opensAt(job.gate, 1, now)
    if (opensAt > now) {
      events.blocked(job.gate, 1)
      events.reviewBy(opensAt)
      return 'job'
    }
    const lane = this.openLane(job, lanesAhead, now)
    if (typeof lane === 'string') return lane
    const gates = [job.gate, lane.gate, ...(job.behind?.needs.map(([gate]) => gate) ?? [])]
    const down = gates.filter((gate): gate is Gate => gate?.outage(now) !== undefined)
    if (down.some((gate) => gate.holdEndsAt(now) > now)) return 'worker'
    const task = down.length > 0 ? this.probeIn(lane, job.concurrency === 1) : (lane.tasks.first as Task)
    if (!isolation.allows(task, this.taken)) return 'isolation'

    task.slice.busy++
    task.slice.startedTo = Math.max(task.slice.startedTo, task.index + 1)
    isolation.enter(task)
    if (isolation.mustRecord(task)) {
      const giveBack = job.backlog.borrow(lane, task)
      isolation.recordStart(task, () => this.giveUp(job, task, giveBack))
      return undefined
    }
    // Held before the lane goes, as that may be the last to use the gate.
    const group = lane.gate && this.services.limiter.acquire(lane.key)
    job.backlog.take(lane, task)
    this.start(job, task, group, down, now)
    if (lane.gate && lane.tasks.size === 0 && ++this.lanesUsed >= lanesAhead / 4) events.leaseMore()
    return undefined
  }

  private openLane(job: ActiveJob, lanesAhead: number, now: number): Lane | 'groups' | 'leasing' {
    let obstacle: 'groups' | 'leasing' = 'groups'
    for (const lane of this.lanesOf(job, lanesAhead)) {
      const { gate } = lane
      if (lane.closedUntil !== undefined || lane.tasks.size === 0) continue
      const opensAt = gate ? job.opensAt(gate, 1, now) : now
      if (!gate || opensAt <= now) return lane
      if (opensAt > now + LANE_LEAD_MS && opensAt < Infinity) job.backlog.close(lane, opensAt)
      else this.events.blocked(gate, 1)
      if (opensAt === Infinity && gate.nextBidAt(1, now) <= now) obstacle = 'leasing'
      this.events.reviewBy(Math.min(opensAt, job.backlog.promoteAt))
    }
    return obstacle
  }

  /** An item that has used no attempt. Where order allows, it is far from those that failed: claimed alone, else any. */
  private probeIn({ tasks }: Lane, isInOrder: boolean): Task {
    const fresh = tasks.all.filter(({ state }) => state.failures === 0)
    const probe = isInOrder
      ? fresh.sort((a, b) => a.place - b.place)[0]
      : (fresh.find(({ slice }) => slice.to - slice.from === 1) ??
        fresh[Math.floor(this.clock.random() * fresh.length)])
    return probe ?? (tasks.first as Task)
  }

  private start(job: ActiveJob, task: Task, group: Gate | undefined, down: readonly Gate[], now: number): void {
    const { slots } = this.services.limiter
    for (const gate of [slots, job.gate, group]) gate?.enter(1, now)
    const host = new ItemHost(this.hostServices, job, job.around as Surroundings, task, group)
    const turn = new Turn(host)
    for (const gate of down) host.probe(gate)
    task.turn = turn
    job.startedAt = now
    job.running.add(task)
    this.turns.add(turn)
    const done = (): void => {
      this.recentEnds().count++
      task.turn = undefined
      job.running.delete(task)
      this.turns.delete(turn)
      slots.leave(1)
      job.gate.leave(1)
      // A halt counts as a crash, so those it caught stay marked.
      if (!this.isHalted) this.isolation.recordStop(task)
      host.end()
      this.services.left([slots, job.gate])
      this.giveUp(job, task, () => group && this.services.limiter.release(group))
    }
    void turn.take().catch(this.events.fail).then(done)
  }

  private giveUp(job: ActiveJob, task: Task, onceQueued: () => void): void {
    task.slice.busy--
    this.isolation.exit(task)
    job.returned(task)
    onceQueued()
    this.events.returned(job)
  }

  private recentEnds(): Scheduler['ends'] {
    const now = this.clock.now()
    const age = now - this.ends.since
    if (age >= 2 * PREFETCH_MS)
      this.ends = { since: now, count: 0, before: age < 4 * PREFETCH_MS ? this.ends.count : 0 }
    return this.ends
  }
}
