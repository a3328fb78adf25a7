import type { Clock } from '../model/clock.js'
import type { JobStatus } from '../model/shapes.js'
import { decode, encode, FORMAT, missing } from './encoding.js'
import { hasFormat1Workers, upgradeJob } from './format-1.js'
import { indexedOf, JobIndex } from './job-index.js'
import type { FeedEntry, JobRow, Listing, Submission } from './job-row.js'
import { JournalStore } from './journal-store.js'
import { keys } from './keys.js'
import { LedgerStore } from './ledger-store.js'
import { type Owner, PageStore } from './page-store.js'
import { PatientTable } from './patient-table.js'
import { RenewalStore } from './renewal-store.js'
import { type Row, type Table, Unavailable } from './table.js'
import { TriggerStore } from './trigger-store.js'

/** For a caller with no deadline of its own. */
const MAX_CONFLICTS = 40

/**
 * Every storage operation. A conditional write answers false when it lost, and rarely when it won but the answer did
 * not arrive: whoever tries again must be able to find its own change already made.
 */
export class Store {
  readonly index: JobIndex
  readonly pages: PageStore
  readonly journals: JournalStore
  readonly ledgers: LedgerStore
  readonly renewals: RenewalStore
  readonly triggers: TriggerStore
  private readonly table: PatientTable
  private reading: { readonly ids: Set<string>; readonly jobs: Promise<JobRow[]> } | undefined

  constructor(
    private readonly rawTable: Table,
    private readonly clock: Clock,
    private readonly giveUpAt?: number,
  ) {
    this.table = new PatientTable(rawTable, clock, giveUpAt)
    this.index = new JobIndex(this.table)
    this.pages = new PageStore(this.table)
    this.journals = new JournalStore(this.table)
    this.ledgers = new LedgerStore(this.table)
    this.triggers = new TriggerStore(this.table)
    this.renewals = new RenewalStore(this.table)
  }

  /** The same store for a worker, which sits out throttling for as long as it has time. */
  patientUntil(time: number): Store {
    return new Store(this.rawTable, this.clock, time)
  }

  /**
   * Repeats a read, change and write until it gives an answer. A writer that knows how many `rivals` it has waits only
   * as long as they need, so any number of others, who wait longer each time, cannot starve it.
   */
  async untilWritten<T>(
    round: (isFirst: boolean) => Promise<T | undefined>,
    rivals = (): number => Infinity,
  ): Promise<T> {
    // The quickest, since one that sat out throttling says nothing of how long a rival's takes.
    let roundMs = Infinity
    for (
      let tries = 1;
      this.giveUpAt ? tries < 3 || this.clock.now() < this.giveUpAt : tries <= MAX_CONFLICTS;
      tries++
    ) {
      const beganAt = this.clock.now()
      const answer = await round(tries === 1)
      if (answer !== undefined) return answer
      if (tries === 1) continue
      roundMs = Math.min(roundMs, Math.max(5, this.clock.now() - beganAt))
      const leftMs = Math.max(0, (this.giveUpAt ?? Infinity) - this.clock.now())
      const longestMs = rivals() === Infinity ? Math.min(3000, Math.max(800, 16 * roundMs)) : 2 * rivals() * roundMs
      await this.table.backOff(Math.min(longestMs, leftMs / 2, roundMs * 3 ** (tries - 1)))
    }
    throw new Unavailable('A row kept changing under every write')
  }

  /** Jobs that are asked for at the same moment are read in one request. */
  async getJob(id: string): Promise<JobRow | undefined> {
    if (!this.reading || this.reading.ids.has(id)) {
      const ids = new Set<string>()
      const jobs = Promise.resolve().then(() => {
        if (this.reading?.ids === ids) this.reading = undefined
        return this.getJobs([...ids])
      })
      this.reading = { ids, jobs }
    }
    this.reading.ids.add(id)
    return (await this.reading.jobs).find((job) => job.id === id)
  }

  async getJobs(ids: readonly string[]): Promise<JobRow[]> {
    return (await this.table.getAll(ids.map(keys.job))).map(jobOf)
  }

  /** Writes over the version before `job.version`. */
  putJob(job: JobRow, status: JobStatus, listing?: Listing): Promise<boolean> {
    const expires = job.end ? job.end.at + job.retentionMs : undefined
    const row = encode(keys.job(job.id), JSON.stringify(job), expires, hasFormat1Workers(job) ? 1 : FORMAT)
    return this.table.put({ ...row, indexed: indexedOf(job, status, listing), version: job.version }, job.version - 1)
  }

  /** Gives an idempotency key to this submission unless an earlier one still has it, and returns the one that does. */
  reserveSubmission(submission: Submission, now: number): Promise<Submission> {
    const key = keys.submission(submission.request)
    return this.untilWritten(async (isFirst) => {
      // Nearly every key is new.
      const row = isFirst ? undefined : await this.table.get(key)
      const earlier = row && decode<Submission>(row)
      if (earlier && earlier.expires > now) return earlier
      const version = row?.version ?? 0
      const mine = { ...encode(key, JSON.stringify(submission), submission.expires, 1), version: version + 1 }
      return (await this.table.put(mine, version)) ? submission : undefined
    })
  }

  async putFeedChunk(job: Owner, chunk: number, entries: readonly FeedEntry[]): Promise<void> {
    await this.table.put(encode(keys.feed(job.id, chunk), JSON.stringify(entries), job.keptUntil, 1), 0)
  }

  async getFeedChunk(jobId: string, chunk: number): Promise<FeedEntry[]> {
    const key = keys.feed(jobId, chunk)
    return decode((await this.table.get(key)) ?? missing(key))
  }
}

const jobOf = (row: Row): JobRow => (row.format === 1 ? upgradeJob(decode(row)) : decode(row))
