import { isUrlList, withoutComments } from './comments.js'
import { decode } from './decode.js'
import { InputError } from './errors.js'
import { type Format, formatOfText } from './formats.js'
import { readJson, readJsonLines } from './json-items.js'
import { type TargetOptions, targetOf } from './schema.js'
import { type Notify, readLines, readTable } from './table.js'
import { type Entry, peek } from './text.js'

export interface ReadOptions extends TargetOptions {
  /** Judged from the text when left out. */
  readonly format?: Format
  /** Judged from the bytes when left out. A byte-order mark overrules it. */
  readonly encoding?: string
  /** Hears of each judgement that a person may want to check. */
  readonly notify?: Notify
}

const NAMES: Record<Format, string> = {
  csv: 'CSV',
  tsv: 'TSV',
  json: 'JSON',
  jsonl: 'JSON Lines',
  lines: 'one input a line',
}

/** Reads items in constant memory, a batch at a time. Throws `InputError` at the first fault. */
export async function* readEntries(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  options: ReadOptions,
): AsyncGenerator<Entry[]> {
  const { notify = (): void => {} } = options
  const target = targetOf(options)
  const raw = await peek(decode(chunks, options.encoding))
  const { head, whole } = isUrlList(raw.head) ? await peek(withoutComments(raw.whole, notify)) : raw
  if (head.startsWith('```')) throw new InputError('this is a Markdown code fence. Remove it and the closing one', 1)
  const format = options.format ?? formatOfText(head, target)
  if (!options.format) notify(`Read as ${NAMES[format]}`)
  if (format === 'json') yield* readJson(whole, target)
  else if (format === 'jsonl') yield* readJsonLines(whole, target)
  else if (format === 'lines') yield* readLines(whole, target)
  else yield* readTable(whole, format === 'tsv' ? '\t' : ',', target, notify)
}
