import type { Soon } from '../../model/soon.js'
import type { JobRow, Range, Segment } from '../../store/job-row.js'
import type { Store } from '../../store/store.js'
import { type Page, pagesOf } from './pages.js'

/** Neighbouring slices often share a page. */
const KEPT_PAGES = 2

type Located = Page & Pick<Segment, 'inputs'>

/** Reads one job's inputs by index. It remembers where the last ones were, and the last pages that it read. */
export class Inputs {
  private located: Located[] = []
  private readonly pages = new Map<string, Soon<string[]>>()

  constructor(private readonly store: Store) {}

  /** As JSON texts. */
  async read(job: JobRow, range: Range): Promise<string[]> {
    const [from, to] = range
    const parts = (await this.pagesOver(job, range)).map(async (page) =>
      (await this.of(page)).slice(Math.max(0, from - page.from), to - page.from),
    )
    return (await Promise.all(parts)).flat()
  }

  async pageAt(job: JobRow, index: number): Promise<Page> {
    return (await this.pagesOver(job, [index, index + 1]))[0] as Page
  }

  async pagesOver({ id, tail }: JobRow, [from, to]: Range): Promise<Located[]> {
    const locate = (segment: Segment): Located[] =>
      pagesOf(segment).map((page) => ({ ...page, inputs: segment.inputs }))
    const storedTo = Math.min(to, tail?.from ?? 0)
    let stored = from < storedTo ? this.located : []
    if (from < storedTo && ((stored[0]?.from ?? Infinity) > from || (stored.at(-1)?.to ?? 0) < storedTo)) {
      stored = (await this.store.pages.getSegments(id, [from, storedTo])).reverse().flatMap(locate)
      this.located = stored
    }
    const ofTail = tail && to > tail.from ? locate(tail) : []
    return [...stored.filter((page) => page.from < storedTo), ...ofTail].filter(
      (page) => page.to > from && page.from < to,
    )
  }

  of({ segmentId, ordinal, inputs: inline }: Located): Soon<string[]> {
    if (inline) return inline
    const key = `${segmentId} ${ordinal}`
    const known = this.pages.get(key)
    if (known) return known
    const reading = this.store.pages.getPage(segmentId, ordinal).then((inputs) => {
      if (this.pages.has(key)) this.pages.set(key, inputs)
      return inputs
    })
    this.pages.set(key, reading)
    for (const old of [...this.pages.keys()].slice(0, -KEPT_PAGES)) this.pages.delete(old)
    return reading
  }
}
