import { parseRows, type Row } from './rows.js'
import { matchName, type Target } from './schema.js'

/** How a table is set out, as judged from its start. */
export interface Layout {
  readonly delimiter: string
  /** The header or, in a plain list, the first item. Whatever stands above it is a title. */
  readonly first: Row
  /** The rows after it, as far as they were looked at. */
  readonly below: readonly Row[]
  /** How many of the first row's cells name a known field. */
  readonly matches: number
  /** Whether there are several columns, and every row has as many. */
  readonly isEven: boolean
}

const DELIMITERS = [',', ';', '\t', '|']
const MAX_TITLE_ROWS = 20
const SAMPLE_LINES = 200

export const SEPARATOR_LINE = /^"?sep=(.)"?[,;\t]*\n/i

export const isUrl = (text: string): boolean => /^[a-z][a-z\d+.-]*:\/\//i.test(text)

/** Words, as opposed to a number, a date, an address or a code. */
export const isWords = (text: string): boolean => /^\p{L}[\p{L}\p{M} _()-]*\d?$/u.test(text)

export const filled = (row: Row): number => row.cells.filter(Boolean).length

/** Tries each delimiter, `preferred` first. Gives nothing where no row can be read. */
export function layoutOf(head: string, preferred: string, target: Target): Layout | undefined {
  const named = SEPARATOR_LINE.exec(head)?.[1]
  const lines = head.split('\n', SAMPLE_LINES)
  const sample = { text: lines.slice(named ? 1 : 0).join('\n'), line: named ? 2 : 1 }
  const layouts = [...new Set(named ? [named] : [preferred, ...DELIMITERS])].flatMap((delimiter) => {
    const rows = parseRows(sample, delimiter).rows
    const [first, ...below] = rows.slice(headerIndex(rows, target))
    if (!first) return []
    const isEven = first.cells.length > 1 && below.every((row) => row.cells.length === first.cells.length)
    return [{ delimiter, first, below, matches: matchesOf(first, target), isEven }]
  })
  const width = ({ first, isEven }: Layout): number => (isEven || !first.cells.some(isUrl) ? filled(first) : 1)
  return layouts.sort((a, b) => b.matches - a.matches || Number(b.isEven) - Number(a.isEven) || width(b) - width(a))[0]
}

const matchesOf = (row: Row, target: Target): number =>
  row.cells.filter((cell) => matchName(cell, target.names) !== undefined).length

/** A row is passed over only on good evidence, since taking data for a title would lose it. */
function headerIndex(rows: readonly Row[], target: Target): number {
  const candidates = rows.slice(0, MAX_TITLE_ROWS)
  const matches = candidates.map((row) => matchesOf(row, target))
  const most = Math.max(0, ...matches)
  const index = candidates.findIndex((row, at) => {
    if (matches[at] !== most) return false
    const above = rows.slice(0, at)
    if (above.some((title) => isUrl(title.cells[0] ?? ''))) return false
    const followsGap = row.line > (above.at(-1)?.line ?? row.line) + 1
    const isWidest = above.every((title) => filled(title) < filled(row))
    if (most > 0) return most > 1 || isWidest || followsGap || namesRequiredField(row, target)
    const isUnderTitle = at > 0 && isWidest && (followsGap || above.every((title) => filled(title) === 1))
    return isUnderTitle && row.cells.filter(Boolean).every(isWords) && rows[at + 1]?.cells.length === row.cells.length
  })
  return Math.max(0, index)
}

const namesRequiredField = (row: Row, target: Target): boolean =>
  row.cells.some((cell) => target.fields.get(matchName(cell, target.names) ?? '')?.isRequired)
