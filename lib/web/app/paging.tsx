import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { type Polled, usePolled } from './hooks.js'

const PAGE_SIZE = 20
/** The API may answer with short or empty pages. Past this many, the user decides whether to look further. */
const MAX_REQUESTS = 10

interface Page<Row> {
  readonly rows: Row[]
  readonly cursor: string | null
}

export interface Pages<Row> extends Polled<Page<Row>> {
  /** The cursors that led here, so that there is a way back. */
  readonly trail: readonly string[]
  go(trail: readonly string[]): void
}

/** One page of a list at a time, so that the work does not grow with the list. */
export function usePages<Row>(
  subject: string,
  load: (query: { limit: number; cursor?: string }, signal: AbortSignal) => Promise<Page<Row>>,
  isLive = true,
): Pages<Row> {
  const [place, setPlace] = useState<{ subject: string; trail: readonly string[] }>({ subject, trail: [] })
  const trail = place.subject === subject ? place.trail : []
  const fill = async (signal: AbortSignal): Promise<Page<Row>> => {
    let { rows, cursor } = await load({ limit: PAGE_SIZE, cursor: trail.at(-1) }, signal)
    for (let requests = 1; cursor !== null && rows.length < PAGE_SIZE && requests < MAX_REQUESTS; requests++) {
      const more = await load({ limit: PAGE_SIZE - rows.length, cursor }, signal)
      rows = [...rows, ...more.rows]
      cursor = more.cursor
    }
    return { rows, cursor }
  }
  const polled = usePolled(`${subject} ${trail.at(-1)}`, fill, isLive)
  return { ...polled, trail, go: (next) => setPlace({ subject, trail: next }) }
}

export function Pager({ pages: { data, trail, go } }: { pages: Pages<unknown> }): VNode | null {
  const cursor = data?.cursor
  if (trail.length === 0 && !cursor) return null
  // Not `disabled`, which would drop the keyboard's focus.
  return (
    <nav class="pager" aria-label="Pages">
      <span class="muted">Page {trail.length + 1}</span>
      <button type="button" aria-disabled={trail.length === 0} onClick={() => go(trail.slice(0, -1))}>
        Previous
      </button>
      <button type="button" aria-disabled={!cursor} onClick={() => cursor && go([...trail, cursor])}>
        Next
      </button>
    </nav>
  )
}
