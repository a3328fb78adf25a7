import type { JobRow, Segment } from '../store/job-row.js'
import type { Page, Store } from '../store/store.js'

const MAX_PAGE_ITEMS = 1000
/** A character takes at most three bytes, and a row 400 KB. One input alone may pass this, as it is at most 256 KiB. */
const MAX_PAGE_CHARS = 128_000
const PARTS_PER_WORKER = 4

/**
 * Cuts inputs into pages. A page belongs to one worker at a time, so where a pipeline needs several, pages shrink
 * towards the end of the list: large ones are cheap, and small last ones keep every slot busy until the work runs out.
 */
export function cutPages(inputs: readonly string[], settings: JobRow['settings'], moreMayCome: boolean): string[][] {
  const pages: string[][] = []
  const sizeFor = pageSizer(inputs.length, settings, moreMayCome)
  for (let from = 0, to = 0; from < inputs.length; from = to) {
    const end = Math.min(inputs.length, from + Math.min(MAX_PAGE_ITEMS, sizeFor(inputs.length - from)))
    for (let chars = 0; to < end; to++) {
      chars += (inputs[to] as string).length + 1
      if (chars > MAX_PAGE_CHARS && to > from) break
    }
    pages.push(inputs.slice(from, to))
  }
  return pages
}

function pageSizer(
  count: number,
  { concurrency, itemsPerWorker }: JobRow['settings'],
  moreMayCome: boolean,
): (left: number) => number {
  const workers = Math.ceil(concurrency / itemsPerWorker)
  if (workers === 1) return () => MAX_PAGE_ITEMS
  if (moreMayCome && count >= 8 * concurrency) return () => Math.ceil(count / (4 * workers))
  const parts = Math.min(PARTS_PER_WORKER, itemsPerWorker)
  let part = 0
  return (left) => {
    const early = left - concurrency
    if (early > 0) return Math.min(early, Math.ceil(Math.max(early / (2 * workers), itemsPerWorker / parts)))
    // Any `parts` of these in a row fill one worker exactly.
    return Math.floor((itemsPerWorker + (part++ % parts)) / parts)
  }
}

export function runLengths(sizes: readonly number[]): Segment['pages'] {
  const runs: Segment['pages'] = []
  for (const size of sizes) {
    const last = runs.at(-1)
    if (last?.[0] === size) last[1]++
    else runs.push([size, 1])
  }
  return runs
}

export function pagesOf(segment: Segment): Page[] {
  const pages: Page[] = []
  for (const [size, times] of segment.pages) {
    for (let time = 0; time < times; time++) {
      const from = pages.at(-1)?.to ?? segment.from
      pages.push({ from, to: from + size, segmentId: segment.id, ordinal: pages.length })
    }
  }
  return pages
}

/** Finds the page that holds an item, and remembers the last few segments it read. */
export class PageFinder {
  private segments: Page[][] = []

  constructor(private readonly store: Store) {}

  async pageAt({ id, tail }: JobRow, index: number): Promise<Page> {
    const holds = (pages: Page[]): boolean => (pages[0] as Page).from <= index && index < (pages.at(-1) as Page).to
    let pages = this.segments.find(holds)
    if (!pages) {
      pages = pagesOf(tail && index >= tail.from ? tail : await this.store.getSegmentAt(id, index))
      this.segments = [pages, ...this.segments.slice(0, 7)]
    }
    const page = pages.find(({ to }) => index < to)
    if (!page) throw new Error(`Job ${id} has no page for item ${index}`)
    return page
  }
}
