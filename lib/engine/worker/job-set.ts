import { Refusal } from '../../model/refusal.js'
import { sumOf } from '../../model/sum.js'
import { unclaimedItems } from '../job/claims.js'
import type { News } from '../roster/news.js'
import { MAX_IDLE_MS } from '../timing.js'
import { ActiveJob } from './active-job.js'
import { type Capacity, jobsWanted, type Load, MAX_HELD } from './decide.js'
import type { Scheduler } from './scheduler.js'
import type { Shared } from './shared.js'

type FromWorker = Omit<Shared, 'capacity' | 'fullness' | 'changed' | 'putBack'> & {
  changed(job: ActiveJob): void
  /** The job is worth taking again from that time. */
  putBack(job: ActiveJob, notBefore: number): void
}

/** Its own limits keep its items out of free slots, and not for want of asking. */
const isHeldBack = ({ obstacle, gate }: ActiveJob, now: number): boolean =>
  obstacle === 'groups' || (obstacle === 'job' && gate.nextBidAt(1, now) > now)

/** The jobs that a worker has in hand, and how many more it has room for. */
export class JobSet {
  all: readonly ActiveJob[] = []
  private readonly ids = new Set<string>()
  private readonly closing = new Set<Promise<void>>()
  private readonly waves = new Map<string, { readonly at: number; readonly size: number }>()

  constructor(
    private readonly scheduler: Pick<Scheduler, 'slots' | 'free' | 'ahead' | 'jobs'>,
    private readonly isOnlyWorker: () => boolean,
    private readonly worker: FromWorker,
  ) {}

  has(id: string): boolean {
    return this.ids.has(id)
  }

  /** It has free slots, and no items for them. */
  get isHungry(): boolean {
    const now = this.worker.invocation.clock.now()
    const isFed = (job: ActiveJob): boolean =>
      !job.isRead || (!isHeldBack(job, now) && (job.backlog.ready + job.holdings.arriving > 0 || job.wantsClaim()))
    return this.worker.phase() === 'working' && this.scheduler.free > 0 && !this.all.some(isFed)
  }

  get room(): number {
    if (this.worker.phase() !== 'working') return 0
    return jobsWanted(this.capacity(), { all: this.all.length, queued: this.all.filter((job) => job.isQueued).length })
  }

  lineOpensAt(limit: string, units: number): number {
    const at = this.worker.limiter.named(limit).opensAt(units, this.worker.invocation.clock.now())
    return at === Infinity ? 0 : at
  }

  /** Jobs leave a limit's line in waves that double, each once the one before has got through. */
  nextWave(limit: string, units: number): number {
    const now = this.worker.invocation.clock.now()
    if (this.all.some(({ fromLine }) => fromLine === limit) || this.lineOpensAt(limit, units) > now + MAX_IDLE_MS)
      return 0
    const last = this.waves.get(limit)
    const size = Math.min(this.room, last && now - last.at < MAX_IDLE_MS / 2 ? Math.max(1, 2 * last.size) : 1)
    this.waves.set(limit, { at: now, size })
    return size
  }

  /** `waiting` is the number of jobs on the agenda that it has had no room for. */
  load(waiting: number, now: number): Load {
    const { slots, free } = this.scheduler
    const { limits, group, itemsPerWorker } = this.worker.settings()
    const jobs = this.all.filter(({ isRead }) => isRead)
    const startable = ({ behind, concurrency, load, backlog, holdings, row }: ActiveJob): number =>
      behind
        ? 0
        : Math.max(0, Math.min(concurrency - load, backlog.ready + holdings.arriving + unclaimedItems(row, now)))
    const hasLimits = Object.keys(limits).length > 0 || group !== null || jobs.some(({ gate }) => gate.pace)
    const stuck = sumOf(jobs, (job) => job.waiting) + (jobs.some((job) => isHeldBack(job, now)) ? free : 0)
    // A job with no slot has had no chance to meet a limit. Where slots come free, it soon will.
    const lastStartAt = Math.max(...jobs.map(({ startedAt }) => startedAt))
    const isUnhindered = ({ limitedAt, running }: ActiveJob): boolean =>
      now - Math.max(limitedAt, running.size > 0 ? 0 : lastStartAt) > MAX_IDLE_MS
    return {
      isFull: slots > 0 && free === 0,
      isHungry: this.isHungry,
      backlog: waiting + sumOf(jobs, startable),
      unhindered: sumOf(jobs.filter(isUnhindered), startable),
      // A worker that runs nothing has yet to show that the limits leave room for it.
      stuck: hasLimits && free === slots ? itemsPerWorker : stuck,
      hasLimits,
    }
  }

  take({ id, at, limit }: News): void {
    const { worker, capacity, fullness } = this
    if (this.ids.has(id) || worker.phase() !== 'working') return
    const shared: Shared = {
      ...worker,
      capacity,
      fullness,
      changed: () => worker.changed(job),
      putBack: () => worker.putBack(job, 0),
      // A job whose row has expired, or whose submit never went through, needs nothing more.
      fail: (error) => (error instanceof Refusal && error.status === 404 ? this.drop(job) : worker.fail(error)),
    }
    const job: ActiveJob = new ActiveJob(shared, id, at, limit)
    this.ids.add(id)
    this.all = [...this.all, job]
  }

  review(jobs: Iterable<ActiveJob>, hungryWorkers: number): void {
    for (const job of jobs) {
      if (!this.all.includes(job)) continue
      job.review(hungryWorkers)
      if (!job.isDone) continue
      this.drop(job)
      this.worker.putBack(job, job.blockedUntil)
    }
  }

  async close(): Promise<void> {
    for (const job of this.all) this.drop(job)
    await Promise.all(this.closing)
  }

  private drop(job: ActiveJob): void {
    if (!this.ids.delete(job.id)) return
    this.all = this.all.filter((each) => each !== job)
    const closed: Promise<void> = job.close().finally(() => this.closing.delete(closed))
    this.closing.add(closed)
  }

  private readonly capacity = (): Capacity => {
    const { slots, free, ahead, jobs } = this.scheduler
    return { slots, free, ahead, jobs, isOnly: this.isOnlyWorker() }
  }

  private readonly fullness = (): number => {
    const held = { slices: -this.all.length, items: 0, chars: 0 }
    for (const { holdings } of this.all) {
      for (const { busy, tasks, chars } of holdings.open) {
        if (busy > 0) continue
        held.slices++
        held.items += tasks.size
        held.chars += chars
      }
    }
    return Math.max(held.slices / MAX_HELD.slices, held.items / MAX_HELD.items, held.chars / MAX_HELD.chars)
  }
}
