import { Refusal } from '../../model/refusal.js'
import { unclaimedItems } from '../job/claims.js'
import type { News } from '../roster/news.js'
import { MAX_IDLE_MS } from '../timing.js'
import { ActiveJob } from './active-job.js'
import { type Capacity, jobsWanted, MAX_HELD } from './decide.js'
import { type JobLoad, type Load, loadOf } from './scaling.js'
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

function partOf(job: ActiveJob, now: number): JobLoad {
  const { behind, concurrency, load, backlog, holdings, row, running, waiting, gate, startedAt, limitedAt } = job
  const due = backlog.ready + holdings.arriving + unclaimedItems(row, now)
  return {
    startable: behind ? 0 : Math.max(0, Math.min(concurrency - load, due)),
    running: running.size,
    waiting,
    isHeldBack: isHeldBack(job, now),
    hasRate: gate.pace !== undefined,
    startedAt,
    limitedAt,
  }
}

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

  /** `queued` is the number of jobs on the agenda that it has had no room for. */
  load(queued: number, now: number): Load {
    const { slots, free } = this.scheduler
    const jobs = this.all.filter(({ isRead }) => isRead).map((job) => partOf(job, now))
    return loadOf({ slots, free, queued, isHungry: this.isHungry }, jobs, this.worker.settings(), now)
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
