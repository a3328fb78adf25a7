import type { JobRow } from '../../store/job-row.js'
import type { Ledger } from '../../store/ledger-row.js'
import { listingOf } from '../job/listing.js'
import { recoverJobs, wakeHeldJobs } from '../job/recover.js'
import { isDue } from '../job/todo.js'
import { Loop } from '../loop.js'
import type { Services } from '../ports.js'
import { changesLine, joinLine, type News, noteNews } from '../roster/news.js'
import { INDEX_LAG_MS, pollMs } from '../timing.js'
import type { JobSet } from './job-set.js'

/** How often the index is read while it may hold more than this worker knows of, and in search of spare items. */
const LOOK_MS = { unsettled: 100, hungry: 250 }
/** How many entries are read beyond those that there is room for, and for how long they are then taken from. */
const SPARE = { entries: 100, ms: 1000 }
/** How many other jobs are looked at when a hold is lifted. */
const MAX_WOKEN = 1000

export interface AgendaEvents {
  ledger(): Ledger
  /** It has free slots, and other workers may be putting items back. */
  isHungry(): boolean
  changed(): void
  fail(error: unknown): void
}

/** What this worker knows of a job better than the index may, for as long as that may lag. */
interface Known {
  /** Unset for a job that needs no worker. */
  readonly news: News | undefined
  readonly queuedAt: number
  readonly until: number
  /** The ledger has heard of it. */
  isTold: boolean
}

const idsOf = (jobs: readonly News[]): string[] => jobs.map(({ id }) => id)
const byTime = (a: News, b: News): number => a.at - b.at

/** Finds the jobs that need a worker, through the index of live jobs and the ledger's news of what that may lack. */
export class Agenda {
  private readonly loop: Loop
  private readonly known = new Map<string, Known>()
  /** From the last look, earliest first. */
  private entries: News[] = []
  private looked = { at: -Infinity, stamp: -1, isWhole: false }
  private heard: Ledger['agenda']['recent'] = {}
  /** When each line was last found empty. */
  private readonly emptyLines = new Map<string, number>()
  /** Each finds jobs that need a worker, and that the agenda does not show as due. */
  private readonly searches = new Set<() => Promise<JobRow[]>>()

  constructor(
    private readonly services: Services,
    private readonly pipeline: string,
    private readonly jobs: Pick<JobSet, 'all' | 'has' | 'room' | 'take' | 'nextWave' | 'lineOpensAt'>,
    private readonly events: AgendaEvents,
  ) {
    this.loop = new Loop(services.clock, () => this.round(), events.fail, events.changed)
  }

  /** Jobs that are due, and that this worker has had no room for. */
  get waiting(): number {
    const now = this.services.clock.now()
    return this.entries.filter(({ at }) => at <= now).length
  }

  /** As far as anyone can know, no job needs a worker soon. */
  get isEmpty(): boolean {
    return !this.loop.isRunning && this.searches.size === 0 && !this.mayHaveMore()
  }

  /** Reads the index if there is reason to. */
  review(): void {
    const { agenda, workers } = this.events.ledger()
    if (this.searches.size === 0 && !((this.mayHaveMore() || this.events.isHungry()) && this.jobs.room > 0)) return
    const hasNews =
      agenda.stamp !== this.looked.stamp || isDue(this.entries[0]?.at ?? Infinity, this.services.clock.now())
    const everyMs = this.mayHaveMore() ? LOOK_MS.unsettled : LOOK_MS.hungry
    this.loop.wake(hasNews ? 0 : pollMs(everyMs, Object.keys(workers).length))
  }

  /** A worker was lost, and the jobs that it held are on nobody's agenda. */
  recover(): void {
    this.searches.add(this.findStranded)
  }

  /** A hold was lifted, which other jobs may be parked behind. */
  wakeHeld(): void {
    this.searches.add(this.findHeld)
  }

  /**
   * Call with each row that this worker is done with, or has put items back in. It leaves the job alone until
   * `notBefore`. Says whether the ledger must hear that the job is in a limit's line.
   */
  remember(job: JobRow, notBefore = 0): boolean {
    const { id, queuedAt, parked } = job
    const now = this.services.clock.now()
    const listing = listingOf(job)
    const due = listing?.kind === 'due' ? listing : undefined
    const limit = due?.limit
    const at = limit === undefined && Object.keys(job.workers).length > 0 ? Math.max(queuedAt, notBefore) : due?.at
    const news = due && at !== undefined ? { id, at, limit, units: parked?.units, until: notBefore } : undefined
    const until = Math.max(now + INDEX_LAG_MS, at === due?.at ? 0 : notBefore)
    this.note(id, { news, queuedAt, until, isTold: false })
    if (!news || limit === undefined) return false
    const { lines } = this.events.ledger().agenda
    const isNews = changesLine(lines, news, now)
    // Here it holds at once, or the job would be taken from the line again and again until the ledger is written.
    joinLine(lines, news, now)
    this.emptyLines.delete(limit)
    return isNews
  }

  /** Adds to a ledger what other workers must know. Gives what to call if that is written. */
  tell(ledger: Ledger, { isLeaving, isLast }: { isLeaving: boolean; isLast: boolean }, now: number): () => void {
    const { agenda } = ledger
    const isCurrent = this.isCurrent(ledger)
    for (const line of Object.entries(agenda.lines)) if (this.isEmptyLine(line)) delete agenda.lines[line[0]]
    if (isLast) agenda.dueAt = null
    const isNeeded = ({ news, isTold }: Known): boolean =>
      !isTold && !!news && (isLeaving || changesLine(agenda.lines, news, now))
    const untold = [...this.known.values()].filter(isNeeded)
    for (const { news } of untold) if (news) noteNews(ledger, news, now)
    const dueAt = Math.min(agenda.dueAt ?? Infinity, isCurrent ? this.nextAt(ledger) : now)
    if (isLast) agenda.dueAt = dueAt === Infinity ? null : dueAt
    const { stamp, recent } = agenda
    return () => {
      for (const each of untold) each.isTold = true
      if (!isCurrent) return
      this.looked.stamp = stamp
      this.heard = recent
    }
  }

  stop(): Promise<void> {
    return this.loop.stop()
  }

  private mayHaveMore(): boolean {
    const ledger = this.events.ledger()
    return !this.isCurrent(ledger) || isDue(this.nextAt(ledger), this.services.clock.now())
  }

  private isCurrent({ agenda: { stamp, unsettledUntil } }: Ledger): boolean {
    return stamp === this.looked.stamp && this.looked.at >= unsettledUntil
  }

  private isEmptyLine([limit, { at }]: [string, { readonly at: number }]): boolean {
    return at + INDEX_LAG_MS < (this.emptyLines.get(limit) ?? 0)
  }

  private nextAt({ agenda }: Ledger): number {
    const lines = Object.entries(agenda.lines).filter((line) => !this.isEmptyLine(line))
    const first = this.entries[0]?.at ?? (this.looked.isWhole ? Infinity : 0)
    return Math.min(first, ...lines.map(([limit, { units }]) => this.jobs.lineOpensAt(limit, units)))
  }

  private note(id: string, known: Known): void {
    const { news } = known
    this.known.set(id, known)
    this.entries = this.entries.filter((entry) => entry.id !== id)
    if (news && news.limit === undefined && !this.jobs.has(id)) this.entries = [...this.entries, news].sort(byTime)
  }

  private async round(): Promise<number> {
    const { services, pipeline } = this
    const now = services.clock.now()
    const ledger = this.events.ledger()
    const { stamp, recent, lines } = ledger.agenda
    for (const [id, { until }] of this.known) if (until < now) this.known.delete(id)
    for (const search of this.searches) {
      this.searches.delete(search)
      for (const job of await search()) this.remember(job)
    }
    // News names its job, which can be read without waiting for the index.
    for (const [id, at] of Object.entries(recent)) {
      const until = at + INDEX_LAG_MS
      if (this.heard[id] !== at && until > now) this.note(id, { news: { id, at }, queuedAt: at, until, isTold: true })
    }
    this.heard = recent

    const hasSpare = now < this.looked.at + SPARE.ms && this.waiting > 0
    if (this.waiting <= this.jobs.room) this.takeDue(ledger)
    if (!hasSpare || stamp !== this.looked.stamp) {
      const count = Math.max(0, this.jobs.room) + this.jobs.all.length + this.known.size + SPARE.entries
      const found = await services.store.index.listDue(pipeline, undefined, count)
      this.entries = this.merge(found, undefined)
      this.looked = { at: now, stamp, isWhole: found.length < count }
    }
    this.takeDue(ledger)
    await Promise.all(Object.entries(lines).map(([limit, { units }]) => this.takeFromLine(limit, units, now)))
    return Infinity
  }

  private readonly findStranded = async (): Promise<JobRow[]> => {
    const ledger = this.events.ledger()
    return recoverJobs(this.services, ledger, idsOf(await this.services.store.index.listHeld(this.pipeline)))
  }

  private readonly findHeld = async (): Promise<JobRow[]> =>
    wakeHeldJobs(this.services, idsOf(await this.services.store.index.listDue(this.pipeline, undefined, MAX_WOKEN)))

  private async takeFromLine(limit: string, units: number, now: number): Promise<void> {
    const size = this.jobs.nextWave(limit, units)
    if (size <= 0) return
    const count = size + this.jobs.all.length + this.known.size
    const found = this.merge(await this.services.store.index.listDue(this.pipeline, limit, count), limit)
    if (found.length === 0) this.emptyLines.set(limit, now)
    for (const job of found.slice(0, size)) this.take(job)
  }

  /** What this worker knows stands, unless the index shows that the job has been queued again since. */
  private merge(found: readonly News[], limit: string | undefined): News[] {
    const now = this.services.clock.now()
    const byId = new Map(found.map((entry) => [entry.id, entry]))
    for (const [id, { news, queuedAt }] of this.known) {
      const at = byId.get(id)?.at
      if (at !== undefined && at > queuedAt && at <= now) continue
      if (news && news.limit === limit) byId.set(id, news)
      else byId.delete(id)
    }
    return [...byId.values()].filter(({ id }) => !this.jobs.has(id)).sort(byTime)
  }

  /** Workers that all took the first job would only collide on it, so each picks among as many as they all want. */
  private takeDue({ workers }: Ledger): void {
    const { clock } = this.services
    const { room } = this.jobs
    const spread = (Object.keys(workers).length - 1) * room
    for (let taken = 0; taken < room; taken++) {
      const due = this.entries.findLastIndex(({ at }) => isDue(at, clock.now())) + 1
      const [job] = due > 0 ? this.entries.splice(Math.floor(clock.random() * Math.min(due, spread)), 1) : []
      if (!job) return
      this.take(job)
    }
  }

  private take(job: News): void {
    this.jobs.take(job)
    if (this.jobs.has(job.id)) this.known.delete(job.id)
    else this.entries.unshift(job)
  }
}
