import { keyOf } from '../../input/fields.js'
import type { Item, ItemQuery, ItemStatus } from '../../model/shapes.js'
import { type Soon, soon } from '../../model/soon.js'
import { sumOf } from '../../model/sum.js'
import type { JobRow, Range } from '../../store/job-row.js'
import { Inputs } from '../inputs/inputs.js'
import type { Page } from '../inputs/pages.js'
import type { ItemState, Progress } from '../item/state.js'
import { resultOf, viewItem } from '../item/view.js'
import { blockEnd } from '../job/todo.js'
import { runningRanges } from '../job/view.js'
import { Fold } from '../journal/fold.js'
import { findHeads, foldJournal, journalIdOf, loadState, ValueReader } from '../journal/read.js'
import type { Services } from '../ports.js'
import { includes } from '../ranges.js'

const DEFAULT_LIMIT = 100
/** Lambda answers with at most 6 MB, and the body is escaped once more on the way. */
const MAX_BYTES = 2_500_000
/** A search that has found too little by then answers with what it has, and a cursor. */
const MAX_SEARCH_MS = 8000
const MAX_SEARCHED_ITEMS = 200_000
const ITEMS_AT_ONCE = 16
/** Enough for the whole journal of a tiny job. A longer one is read from its checkpoint, once its end has said where. */
const FIRST_ENTRIES = 3

export type Readers = Pick<Services, 'store' | 'clock'>

interface Shown {
  readonly item: Item
  readonly bytes: number
}

/** What the journals say of a run of items. */
export class Span {
  constructor(
    readonly range: Range,
    private readonly slices: readonly { readonly from: number; readonly fold: Fold }[],
  ) {}

  sliceOf(index: number): { readonly from: number; readonly fold: Fold } {
    return this.slices.findLast(({ from }) => from <= index) ?? { from: index, fold: new Fold([]) }
  }

  progressOf(index: number): Progress | undefined {
    return this.sliceOf(index).fold.items.get(index)?.progress
  }
}

/** One page of an answer, as it fills up. */
export class ItemList {
  readonly items: Item[] = []
  private readonly inputs: Inputs
  private readonly running: Range[]
  private readonly startedAt: number
  private searched = 0
  private bytes = 0

  constructor(
    private readonly services: Readers,
    readonly job: JobRow,
    private readonly query: ItemQuery,
  ) {
    this.inputs = new Inputs(services.store)
    this.startedAt = services.clock.now()
    this.running = runningRanges(job, this.startedAt)
  }

  get room(): number {
    return this.bytes > MAX_BYTES ? 0 : (this.query.limit ?? DEFAULT_LIMIT) - this.items.length
  }

  get isDone(): boolean {
    const isTired = this.searched >= MAX_SEARCHED_ITEMS || this.services.clock.now() - this.startedAt > MAX_SEARCH_MS
    return this.room === 0 || isTired
  }

  /** As much of a range as can be read in one go: up to the end of its first block, or format 1 page. */
  async firstPart([from, to]: Range): Promise<Range> {
    const end = from < this.job.pagedTo ? (await this.inputs.pageAt(this.job, from)).to : blockEnd(from)
    return [from, Math.min(to, end)]
  }

  async load(range: Range): Promise<Span> {
    const { job } = this
    const { store } = this.services
    const from = range[0] < job.pagedTo ? (await this.inputs.pageAt(job, range[0])).from : range[0]
    const heads = await findHeads(store, job, [from, range[1]], FIRST_ENTRIES)
    const slices = heads.map(async (head) => {
      const { fold } = await foldJournal(store, job, head)
      fold.reopenFor(job.run)
      return { from: head.id.from, fold }
    })
    this.searched += range[1] - range[0]
    return new Span(range, await Promise.all(slices))
  }

  /** Adds those that match the query. Returns the first of them that did not fit. */
  async add(span: Span, indexes: readonly number[]): Promise<number | undefined> {
    const { status } = this.query
    const matches = status
      ? indexes.filter((index) => this.statusOf(span.progressOf(index), index) === status)
      : indexes
    if (matches.length === 0) return undefined
    const pages = await this.inputs.pagesOver(this.job, [Math.min(...matches), Math.max(...matches) + 1])
    const view = (index: number): Soon<Shown | undefined> => {
      const page = pages.find(({ to }) => index < to) as Page
      return soon(this.inputs.of(page), (inputs) => this.view(span, index, inputs[index - page.from] as string))
    }
    let next = 0
    while (next < matches.length && this.room > 0) {
      const views = matches.slice(next, next + Math.min(this.room, ITEMS_AT_ONCE)).map(view)
      const isAtHand = !views.some((each) => each instanceof Promise)
      for (const shown of isAtHand ? (views as (Shown | undefined)[]) : await Promise.all(views)) {
        this.bytes += shown?.bytes ?? 0
        if (shown && this.room === 0 && this.items.length > 0) return shown.item.index
        if (shown) this.items.push(shown.item)
        next++
      }
    }
    return matches[next]
  }

  stateOf(span: Span, index: number): Soon<ItemState> {
    return loadState(this.services.store, this.job.id, span.sliceOf(index).fold, index)
  }

  valuesOf(span: Span, index: number): ValueReader {
    return new ValueReader(this.services.store, journalIdOf(this.job, span.sliceOf(index).from))
  }

  private view(span: Span, index: number, inputJson: string): Soon<Shown | undefined> {
    const input: unknown = JSON.parse(inputJson)
    const key = keyOf(input, this.job.options.keyField)
    if (this.query.key !== undefined && key !== this.query.key) return undefined
    return soon(this.stateOf(span, index), (state) => {
      const result = resultOf(state)
      const stored = typeof result === 'object' ? this.valuesOf(span, index).read(result) : result
      return soon(stored, (resultJson = 'null') => {
        const item = viewItem({ index, key, input, status: this.statusOf(state, index) }, state, resultJson)
        return { item, bytes: Buffer.byteLength(inputJson) + Buffer.byteLength(resultJson) + mostOtherBytes(item) }
      })
    })
  }

  /** An item with no outcome in a job that has ended was cut off. */
  private statusOf(progress: Progress | undefined, index: number): ItemStatus {
    if (progress?.end) return progress.end.outcome
    if (this.job.end) return 'cancelled'
    return this.running.some((range) => includes(range, index)) ? 'running' : 'pending'
  }
}

/** All but its input and result as JSON, without the cost of writing it out. A character takes six bytes at most. */
function mostOtherBytes({ key, steps, reason, error, undoErrors }: Item): number {
  const rare = reason !== undefined || error || undoErrors ? JSON.stringify({ reason, error, undoErrors }) : ''
  return 120 + 6 * (key?.length ?? 0) + sumOf(steps, ({ name }) => 30 + 6 * name.length) + Buffer.byteLength(rare)
}
