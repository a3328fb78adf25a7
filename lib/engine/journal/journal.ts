import { Alarm } from '../../model/clock.js'
import type { Soon } from '../../model/soon.js'
import type { JobRow } from '../../store/job-row.js'
import type { Checkpoint, Entry, ItemRecord, Value } from '../../store/journal-row.js'
import { type JournalId, keys } from '../../store/keys.js'
import type { Metric, Services } from '../ports.js'
import { CHECKPOINT_CHARS, type Compaction, compact } from './checkpoint.js'
import { type OpenedJournal, type Tally, takenOver, tallyOf } from './open.js'

/** A longer value gets a row of its own, so that reading a journal stays cheap. */
const MAX_INLINE_CHARS = 2048
/** At three bytes each, this and one more record fit a row even if nothing deflates. */
const MAX_ENTRY_CHARS = 90_000

const METRICS = {
  succeeded: 'ItemsSucceeded',
  skipped: 'ItemsSkipped',
  failed: 'ItemsFailed',
  cancelled: 'ItemsCancelled',
} as const satisfies Record<string, Metric>

export interface Waiter {
  resolve(): void
  reject(error: unknown): void
}

interface Pending {
  readonly record: ItemRecord
  readonly waiter?: Waiter
}

export interface JournalEvents {
  /** The row as last seen, for its expiry. */
  job(): JobRow
  stored(): void
  moved(values: Compaction['moved']): void
  fail(error: unknown): void
}

/** Writes the journal of a slice that this worker has claimed. Records that come close together share one write. */
export class Journal {
  readonly id: JournalId
  readonly token: number
  /** One past the last item that it speaks of, or will. */
  to: number
  /** Entries that the job row may not have counted yet. */
  uncounted: Tally[]
  /** How long the last write took. */
  writeMs = 0
  private seq: number
  private checkpoint: Checkpoint | undefined
  private charsSinceCheckpoint: number
  private owns: string[] = []
  private pending: Pending[] = []
  private writing: { readonly batch: readonly Pending[]; readonly done: Promise<void> } | undefined
  private compacting: Promise<void> | undefined
  private wroteAt = -Infinity
  private dueAt = Infinity
  private readonly alarm: Alarm
  private ids = 0
  private failure: { readonly error: unknown } | undefined

  constructor(
    private readonly services: Services,
    opened: OpenedJournal,
    private readonly events: JournalEvents,
  ) {
    this.id = opened.id
    this.token = opened.token
    this.to = opened.to
    this.seq = opened.length
    this.checkpoint = opened.checkpoint
    this.charsSinceCheckpoint = opened.chars
    this.uncounted = opened.uncounted
    this.alarm = new Alarm(services.clock, () => this.write())
  }

  /** A write failed for good, so its items have got further than it says. */
  get hasFailed(): boolean {
    return this.failure !== undefined
  }

  get unstored(): ItemRecord[] {
    return [...(this.writing?.batch ?? []), ...this.pending].map(({ record }) => record)
  }

  /** The write that stores the record may wait until `patienceMs` after the last one began. */
  add(record: ItemRecord, patienceMs: number, waiter?: Waiter): void {
    if (this.failure) {
      waiter?.reject(this.failure.error)
      return
    }
    this.to = Math.max(this.to, record.index + 1)
    this.pending.push({ record, waiter })
    this.dueAt = Math.min(this.dueAt, this.wroteAt + patienceMs)
    if (!this.writing) this.alarm.setBy(this.dueAt)
  }

  /** Resolves when all that was added is stored, or never will be. */
  async flush(): Promise<void> {
    while (this.writing || this.pending.length > 0) {
      this.write()
      await this.writing?.done
    }
  }

  /** As `flush`, for the last time. A finished slice that has a checkpoint gets a last one, for its readers. */
  async close(isFinished: boolean): Promise<void> {
    await this.flush()
    while (this.compacting) await this.compacting
    if (isFinished && this.checkpoint && this.charsSinceCheckpoint > 0) await this.compact()
    await this.flush()
    if (this.owns.length === 0 || this.failure) return
    this.writing = { batch: [], done: this.store([]) }
    await this.writing.done
  }

  keep(json: string): Soon<Value> {
    if (json.length <= MAX_INLINE_CHARS) return json
    const blob = this.newId()
    const key = keys.blob(this.id.jobId, blob)
    const kept = (): Value => {
      this.owns.push(key.pk)
      return { blob }
    }
    return this.services.store.journals.putTexts(this.events.job(), [[key, json]]).then(kept, this.failWith)
  }

  readonly failWith = (error: unknown): never => {
    this.events.fail(error)
    throw error
  }

  private readonly newId = (): string => `${this.id.from}-${this.token}-${this.ids++}`

  private write(): void {
    if (this.writing || this.pending.length === 0) return
    this.alarm.clear()
    let chars = 0
    const overflow = this.pending.findIndex(({ record }) => {
      const isFull = chars > MAX_ENTRY_CHARS
      chars += charsOf(record)
      return isFull
    })
    const batch = this.pending.splice(0, overflow < 0 ? Infinity : overflow)
    this.wroteAt = this.services.clock.now()
    this.dueAt = this.pending.length > 0 ? 0 : Infinity
    this.writing = { batch, done: this.store(batch) }
  }

  private async store(batch: readonly Pending[]): Promise<void> {
    const { store, telemetry } = this.services
    const job = this.events.job()
    const records = batch.map(({ record }) => record)
    try {
      // Items slow down to the pace of the checkpoints, so that what a reader must read stays bounded.
      if (this.charsSinceCheckpoint > 3 * this.checkpointChars) await this.compacting
      const { token, to, checkpoint } = this
      const owns = this.owns.length > 0 ? this.owns.splice(0) : undefined
      const text = JSON.stringify({ token, run: job.run, records, to, checkpoint, owns } satisfies Entry)
      if (!(await store.journals.appendEntry(job, this.id, this.seq, token, text))) throw takenOver(this.id)
      this.charsSinceCheckpoint += text.length
    } catch (error) {
      this.failure = { error }
      this.writing = undefined
      this.events.fail(error)
      for (const { waiter } of [...batch, ...this.pending.splice(0)]) waiter?.reject(error)
      return
    }
    this.writeMs = this.services.clock.now() - this.wroteAt
    const tally = tallyOf(this.seq++, records)
    this.uncounted.push(tally)
    for (const { outcome } of tally.endings) telemetry.count(METRICS[outcome], job.pipeline, 1)
    this.writing = undefined
    if (batch.length > 0 && this.charsSinceCheckpoint > this.checkpointChars) void this.compact()
    if (this.pending.length > 0) this.alarm.setBy(this.dueAt)
    for (const { waiter } of batch) waiter?.resolve()
    this.events.stored()
  }

  /** Never less than the last checkpoint's own size, so that writing them costs no more than the journal does. */
  private get checkpointChars(): number {
    return Math.max(CHECKPOINT_CHARS, this.checkpoint?.chars ?? 0)
  }

  private compact(): Promise<void> {
    const { id, checkpoint, seq, services, events } = this
    this.compacting ??= compact(services.store, events.job(), { id, checkpoint, toSeq: seq }, this.newId)
      .then((done) => {
        this.checkpoint = { ...done.checkpoint, countedTo: this.uncounted[0]?.seq ?? this.seq }
        this.charsSinceCheckpoint -= done.chars
        this.owns.push(...done.owns)
        events.moved(done.moved)
      }, events.fail)
      .finally(() => {
        this.compacting = undefined
      })
    return this.compacting
  }
}

/** An upper bound, without the cost of writing out the common records twice. */
function charsOf(record: ItemRecord): number {
  if ('error' in record || 'reason' in record) return JSON.stringify(record).length
  const value = 'value' in record ? record.value : record.type === 'end' ? record.result : undefined
  return 300 + (typeof value === 'string' ? value.length : 0)
}
