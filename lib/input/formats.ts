import { isWords, layoutOf } from './layout.js'
import type { Target } from './schema.js'

export const FORMATS = ['csv', 'tsv', 'json', 'jsonl', 'lines'] as const

export type Format = (typeof FORMATS)[number]

const MEDIA_TYPES = new Map<string, Format>([
  ['text/csv', 'csv'],
  ['application/csv', 'csv'],
  // What browsers on Windows call a .csv file.
  ['application/vnd.ms-excel', 'csv'],
  ['text/tab-separated-values', 'tsv'],
  ['text/tsv', 'tsv'],
  ['application/json', 'json'],
  ['application/jsonl', 'jsonl'],
  ['application/x-jsonl', 'jsonl'],
  ['application/jsonlines', 'jsonl'],
  ['application/x-jsonlines', 'jsonl'],
  ['application/ndjson', 'jsonl'],
  ['application/x-ndjson', 'jsonl'],
  ['text/plain', 'lines'],
  ['text/uri-list', 'lines'],
])

const ENDINGS = new Map<string, Format>([
  ['csv', 'csv'],
  ['tsv', 'tsv'],
  ['tab', 'tsv'],
  ['json', 'json'],
  ['jsonl', 'jsonl'],
  ['ndjson', 'jsonl'],
])

export const formatOfType = (contentType: string | undefined): Format | undefined =>
  MEDIA_TYPES.get(contentType?.split(';')[0]?.trim().toLowerCase() ?? '')

export const charsetOf = (contentType: string | undefined): string | undefined =>
  /;\s*charset="?([^\s";]+)/i.exec(contentType ?? '')?.[1]

/** Nothing for `.txt`, which is also what spreadsheets call a table with tabs. */
export const formatOfName = (fileName: string): Format | undefined =>
  ENDINGS.get(/\.(\w+)$/.exec(fileName.toLowerCase().replace(/\.gz$/, ''))?.[1] ?? '')

/** For text that has no name or type to go by. */
export function formatOfText(head: string, target: Target): Format {
  const [first = '', second = ''] = head.trimStart().split('\n', 2)
  const isJson = /^(\[\s*($|[[\]{"\d-])|\{\s*($|["}]))/.test(first)
  if (isJson) return /[\]}]\s*$/.test(first) && /^[[{"]/.test(second) ? 'jsonl' : 'json'
  if (isJsonStrings(head)) return 'jsonl'
  const { types } = target.item
  if (types.size > 0 && !types.has('object')) return 'lines'
  const layout = layoutOf(head, ',', target)
  if (!layout) return 'lines'
  const { first: header, matches, below, delimiter } = layout
  // "Smith, John" is more likely a name than two columns.
  const isProse = delimiter === ',' && first.includes(', ')
  const hasColumns = header.cells.length > 1 && header.cells.length === below[0]?.cells.length
  const isTable = matches > 0 || (hasColumns && !isProse && header.cells.every(isWords))
  return isTable ? (delimiter === '\t' ? 'tsv' : 'csv') : 'lines'
}

const isJsonStrings = (head: string): boolean =>
  head.includes('"') && head.split('\n').every((line) => /^\s*("([^"\\]|\\.)*"\s*)?$/.test(line))
