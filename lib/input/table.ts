import { type RowReader, recordReader, valueReader } from './columns.js'
import { InputError, quote } from './errors.js'
import { filled, isUrl, isWords, type Layout, layoutOf, SEPARATOR_LINE } from './layout.js'
import { type Row, rowsOf } from './rows.js'
import { matchName, type Target } from './schema.js'
import { type Block, blocksOf, type Entry, linesOf, peek, type Text } from './text.js'

export type Notify = (note: string) => void

/** A line that is one URL with a comma in its query. */
const URL_WITH_COMMA = /^https?:\/\/[^\s",?]*\?[^\s",]*(,+[^\s",]+)+(?=,*$)/gm
const LIST_HEADERS = ['input', 'item', 'value', 'name']

export async function* readTable(
  text: Text,
  preferred: string,
  target: Target,
  notify: Notify,
): AsyncGenerator<Entry[]> {
  const { head, whole } = await peek(text)
  const layout = layoutOf(head, preferred, target)
  if (!layout) return yield* readUnjudged(whole, preferred)
  const { delimiter, first } = layout
  const hasHeader = isHeader(layout, target)
  const isList = !hasHeader || (filled(first) === 1 && takesBareValues(target) && !namesField(first, target))
  const read = isList ? listReader(target, hasHeader) : recordReader(first, target)
  const start = hasHeader ? first.line + 1 : first.line
  const blocks = isList || first.cells.length === 1 ? quotingUrls(blocksOf(whole)) : blocksOf(whole)
  let hasTitle = false
  let last: Row | undefined
  for await (const rows of rowsOf(blocks, delimiter)) {
    hasTitle ||= rows.some(({ line }) => line < first.line && (line > 1 || !SEPARATOR_LINE.test(head)))
    last = rows.at(-1) ?? last
    yield rows.filter(({ line }) => line >= start).map((row) => ({ value: read(row), line: row.line }))
  }
  if (last && last.line >= start && isTotal(last)) {
    throw new InputError('the last row is a total, not an item. Remove it', last.line)
  }
  if (isList && hasHeader) notify(`Line ${first.line} was taken for a header`)
  if (hasTitle) notify(`What stands above line ${first.line} was taken for a title`)
}

/** One input a line. The first is a header only where it names one of the pipeline's fields. */
export async function* readLines(text: Text, target: Target): AsyncGenerator<Entry[]> {
  let read: RowReader | undefined
  for await (const lines of linesOf(text)) {
    const rows = lines.map(({ text: cell, line }): Row => ({ cells: [cell], line }))
    if (!read && rows[0]) {
      read = namesField(rows[0], target) ? recordReader(rows.shift() as Row, target) : listReader(target, false)
    }
    yield rows.map((row) => ({ value: read?.(row), line: row.line }))
  }
}

/** The start of the file has no row: it is empty, or its first quote is at fault. */
async function* readUnjudged(text: Text, delimiter: string): AsyncGenerator<Entry[]> {
  for await (const rows of rowsOf(blocksOf(text), delimiter)) {
    const row = rows.find(({ cells }) => !/^sep=/i.test(cells[0] ?? ''))
    if (row) throw new InputError('the header must be near the start of the file', row.line)
    yield []
  }
}

function isHeader({ first, below, matches }: Layout, target: Target): boolean {
  if (matches > 0) return true
  const cells = first.cells.filter(Boolean)
  if (cells.some(isUrl) || cells.every((cell) => /^[\d\s.,:/+-]+$/.test(cell))) return false
  if (cells.length > 1 || !takesBareValues(target)) return true
  const cell = cells[0] as string
  if (!isWords(cell)) return false
  if (matchName(cell, LIST_HEADERS) || !below.some((row) => isWords(row.cells[0] ?? ''))) return true
  if (below.some((row) => isUrl(row.cells[0] ?? ''))) return true
  throw new InputError(
    `${quote(cell)} could be a header or the first item. Head the column "input", or read it as one input a line`,
    first.line,
  )
}

const takesBareValues = ({ item }: Target): boolean =>
  [...item.types].some((type) => type !== 'object' && type !== 'null')

const namesField = (row: Row, target: Target): boolean =>
  row.cells.some((cell) => matchName(cell, [...target.fields.keys()]) !== undefined)

function listReader(target: Target, hasHeader: boolean): RowReader {
  const read = valueReader(target)
  return (row) => {
    if (filled(row) === 1) return read(row.cells.find(Boolean) as string, row.line)
    const cause = hasHeader ? 'the header has 1' : 'the file has no header to name them'
    throw new InputError(
      `the row has ${filled(row)} cells, but ${cause}. If it is one value, put it in quotes or read the file as one input a line`,
      row.line,
    )
  }
}

/** People paste lists of URLs into a .csv without quoting them. */
async function* quotingUrls(blocks: AsyncIterable<Block>): AsyncGenerator<Block> {
  for await (const { text, line } of blocks) yield { text: text.replace(URL_WITH_COMMA, '"$&"'), line }
}

const isTotal = ({ cells }: Row): boolean =>
  cells.includes('') && /^(grand )?totals?:?$/i.test(cells.find(Boolean) ?? '')
