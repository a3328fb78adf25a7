import { MAX_INPUT_DEPTH, MAX_JOB_ITEMS, MAX_VALUE_BYTES } from '../model/shapes.js'
import { formatCount } from '../model/units.js'
import { InputError, quote } from './errors.js'
import { fieldOf, notBeforeOf } from './fields.js'
import type { Entry } from './text.js'
import { whyNotATime } from './times.js'

/**
 * The item as JSON, if it keeps the intake's rules. The intake would apply them only after earlier parts of a long file
 * had started. `index` counts from 0.
 */
export function checkedJson({ value, line }: Entry, index: number, notBeforeField: string | undefined): string {
  if (index >= MAX_JOB_ITEMS) throw new InputError(`a job holds at most ${formatCount(MAX_JOB_ITEMS)} items`, line)
  if (nestsTooDeep(value, MAX_INPUT_DEPTH))
    throw new InputError(`the item is over ${MAX_INPUT_DEPTH} levels deep`, line)
  const json = JSON.stringify(value)
  // A character takes at most three bytes, so most items need no encoding.
  if (3 * json.length > MAX_VALUE_BYTES && new TextEncoder().encode(json).length > MAX_VALUE_BYTES) {
    throw new InputError(`the item is over ${MAX_VALUE_BYTES / 1024} KiB as JSON`, line)
  }
  if (notBeforeField !== undefined && Number.isNaN(notBeforeOf(value, notBeforeField))) {
    const time = fieldOf(value, notBeforeField)
    const text = typeof time === 'string' ? time : JSON.stringify(time)
    throw new InputError(`${quote(text)} in ${quote(notBeforeField)} ${whyNotATime(text, 'time')}`, line)
  }
  return json
}

export function nestsTooDeep(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false
  if (levels === 0) return true
  for (const inner of Array.isArray(value) ? value : Object.values(value)) {
    if (typeof inner === 'object' && nestsTooDeep(inner, levels - 1)) return true
  }
  return false
}
