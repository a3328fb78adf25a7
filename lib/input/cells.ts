import { InputError, quote } from './errors.js'
import { isExact, parseJsonText } from './json.js'
import { foldCase, type Shape } from './schema.js'
import { inUtc, isoDate, isoTime, whyNotATime } from './times.js'

export type CellReader = (text: string, line: number) => unknown

/** One way to read a cell. `read` gives `undefined` where the text is not of that kind. */
interface Reading {
  read(text: string, line: number): unknown
  whyNot(text: string): string
}

const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i
const BOOLEANS = new Map([
  ...['true', 't', 'yes', 'y', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', '0'].map((word) => [word, false] as const),
])

const number: Reading = {
  read: (text) => (NUMBER.test(text) && isExact(text) ? Number(text) : undefined),
  whyNot(text: string): string {
    if (NUMBER.test(text)) return 'is too long to keep exactly as a number. Make the field a string'
    if (/^[+-]?\d[\d\s.,']*$/.test(text)) {
      return 'is ambiguous as a number. Write it with a decimal point and no thousands separator, like 1234.5'
    }
    return 'is not a number'
  },
}

const boolean: Reading = {
  read: (text) => BOOLEANS.get(text.toLowerCase()),
  whyNot: () => 'is neither true nor false',
}

const json: Reading = {
  read: (text, line) => (/^[[{]/.test(text) ? parseJsonText(text, line) : undefined),
  whyNot: () => 'is not a JSON object or array',
}

const date: Reading = { read: isoDate, whyNot: (text) => whyNotATime(text, 'date') }

/** A schema's pattern says whether it takes an offset, or even no zone at all. */
function time(pattern: unknown): Reading {
  const accepted = typeof pattern === 'string' ? new RegExp(pattern) : undefined
  return {
    read(text: string): string | undefined {
      if (accepted?.test(text)) return text
      const iso = isoTime(text)
      return iso && accepted && !accepted.test(iso) ? inUtc(iso) : iso
    },
    whyNot: (text) => whyNotATime(text, 'time'),
  }
}

/**
 * Reads text as the type that a schema asks for. Where the schema takes any text, it stays as it is. Only the type is
 * checked: a value that breaks another of the schema's rules fails as an item, alone.
 */
export function cellReader({ types, strings, choices }: Shape, column?: string): CellReader {
  if (types.size === 0 || strings.some(({ format }) => format !== 'date' && format !== 'date-time')) {
    return (text) => text
  }
  const readings = [
    ...strings.map(({ format, pattern }) => (format === 'date' ? date : time(pattern))),
    ...(types.has('number') || types.has('integer') ? [number] : []),
    ...(types.has('boolean') ? [boolean] : []),
    ...(types.has('object') || types.has('array') ? [json] : []),
  ]
  return (cell, line) => {
    if (choices.includes(cell)) return cell
    const text = cell.trim()
    const choice = choices.find((known) => foldCase(known) === foldCase(text))
    if (choice !== undefined) return choice
    for (const reading of readings) {
      const value = reading.read(text, line)
      if (value !== undefined) return value
    }
    if (types.has('null') && /^null$/i.test(text)) return null
    if (!readings[0]) return cell
    const where = column === undefined ? '' : ` in column ${quote(column)}`
    throw new InputError(`${quote(text)}${where} ${readings[0].whyNot(text)}`, line)
  }
}
