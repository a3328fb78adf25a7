import type { Soon } from '../../model/soon.js'
import type { JobRow, Range } from '../../store/job-row.js'
import type { Checkpoint, Entry, HistoryRecord, JournalRecord, Value } from '../../store/journal-row.js'
import type { StoredEntry } from '../../store/journal-store.js'
import { type JournalId, keys } from '../../store/keys.js'
import type { Store } from '../../store/store.js'
import type { ItemState } from '../item/state.js'
import { Fold } from './fold.js'

/** Past this much of one journal, a reader leaves step values where they are. Only format 1 has no checkpoints. */
const MAX_KEPT_CHARS = 16_000_000
/** Once a block is seen to hold several slices, how many entries are read at a time. */
const MANY_ENTRIES = 200

/** The end of a journal, from which the rest is found. */
export interface Head {
  readonly id: JournalId
  /** How many entries there are. */
  readonly length: number
  readonly last: Entry
  /** The last few entries, which came with the same request. Oldest first. */
  readonly known: StoredEntry[]
}

export const journalIdOf = (job: JobRow, from: number): JournalId => ({
  jobId: job.id,
  from,
  isPaged: from < job.pagedTo,
})

/**
 * The journals that may speak of these items, in order. The range must lie in one block, or begin a format 1 page.
 * The first request reads `limit` entries.
 */
export async function findHeads(store: Store, job: JobRow, [from, to]: Range, limit: number): Promise<Head[]> {
  const heads: Head[] = []
  const isComplete = (): boolean => (heads.at(-1)?.id.from ?? Infinity) <= from
  for (let last = from < job.pagedTo ? from : to - 1; ; limit = MANY_ENTRIES) {
    const { entries, isAll } = await store.journals.readBack(journalIdOf(job, last), limit)
    for (const entry of entries) {
      const head = heads.at(-1)
      if (head?.id.from === entry.from) head.known.unshift(entry)
      else if (isComplete()) break
      else heads.push({ id: journalIdOf(job, entry.from), length: entry.seq + 1, last: parse(entry), known: [entry] })
    }
    if (isAll || isComplete()) break
    last = (heads.at(-1)?.id.from ?? last + 1) - 1
  }
  return heads.filter(({ id, last }) => id.from >= from || (last.to ?? Infinity) > from).reverse()
}

export async function* entriesOf(store: Store, { id, known }: Head, fromSeq: number): AsyncGenerator<StoredEntry> {
  yield* store.journals.read(id, fromSeq, known[0]?.seq)
  yield* known.filter(({ seq }) => seq >= fromSeq)
}

export const parse = (entry: StoredEntry): Entry => JSON.parse(entry.text())

export async function foldAt(store: Store, job: JobRow, checkpoint: Checkpoint | undefined): Promise<Fold> {
  if (!checkpoint) return new Fold(job.redos)
  const parts = await Promise.all(checkpoint.blobs.map((id) => store.journals.getText(keys.blob(job.id, id))))
  return new Fold(job.redos, JSON.parse(parts.join('')))
}

/** Folds a journal from its newest checkpoint. `chars` is the size of what came after that. */
export async function foldJournal(store: Store, job: JobRow, head: Head): Promise<{ fold: Fold; chars: number }> {
  const { checkpoint } = head.last
  const fold = await foldAt(store, job, checkpoint)
  let chars = 0
  for await (const stored of entriesOf(store, head, checkpoint?.upTo ?? 0)) {
    const text = stored.text()
    const { run, records }: Entry = JSON.parse(text)
    const withoutValue = (record: JournalRecord, at: number): JournalRecord =>
      record.type === 'step' && typeof record.value === 'string'
        ? { ...record, value: { entry: stored.seq, at } }
        : record
    chars += text.length
    fold.add({ run, records: chars > MAX_KEPT_CHARS ? records.map(withoutValue) : records }, stored.seq)
  }
  return { fold, chars }
}

/** Reads the item's own chapters, if it has any, and nothing of its neighbours'. */
export function loadState(store: Store, jobId: string, fold: Fold, index: number): Soon<ItemState> {
  const last = fold.items.get(index)?.chapter
  if (last === undefined) return fold.stateOf(index)
  return store.journals.getChapters(jobId, index).then((chapters) => {
    const histories: HistoryRecord[][] = []
    for (let id: string | undefined = last; id !== undefined; id = chapters.get(id)?.after) {
      const chapter = chapters.get(id)
      if (!chapter) throw new Error(`Item ${index} of job ${jobId} lacks a part of its history`)
      histories.unshift(chapter.history)
    }
    return fold.stateOf(index, histories.flat())
  })
}

/** Reads one item's values. They are mostly wanted in order, so the last list that it read is kept. */
export class ValueReader {
  private list: { readonly id: string; readonly values: Promise<string[]> } | undefined

  constructor(
    private readonly store: Store,
    private readonly journal: JournalId,
  ) {}

  async read(value: Value): Promise<string> {
    const { journals } = this.store
    const { jobId } = this.journal
    if (typeof value === 'string') return value
    if ('blob' in value) return journals.getText(keys.blob(jobId, value.blob))
    if ('row' in value) return journals.getText(keys.pagedValue(this.journal, value.row))
    if ('entry' in value) {
      const { records } = await journals.getEntry(this.journal, value.entry)
      return (records[value.at] as { value: string }).value
    }
    if (this.list?.id !== value.list) {
      const values = journals.getText(keys.values(jobId, value.item, value.list)).then(JSON.parse)
      this.list = { id: value.list, values }
    }
    return (await this.list.values)[value.at] as string
  }
}
