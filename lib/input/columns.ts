import { type CellReader, cellReader } from './cells.js'
import { InputError, quote } from './errors.js'
import type { Row } from './rows.js'
import { ANYTHING, foldCase, matchName, type Target, TIME } from './schema.js'

export type RowReader = (row: Row) => unknown

interface Column {
  readonly name: string
  readonly read: CellReader
  /** What an empty cell gives. `undefined` leaves the field out. */
  readonly empty: '' | null | undefined
}

/** Makes an object of each row below a header. */
export function recordReader(header: Row, target: Target): RowReader {
  const names = header.cells.map((cell) => matchName(cell, target.names) ?? cell.trim())
  checkNames(names, header, target)
  const columns = names.map((name) => columnOf(name, target))
  const named = names.findLastIndex(Boolean) + 1
  return ({ cells, line }) => {
    if (cells.length < named || cells.length > columns.length) throw ragged(cells.length, named, header, line)
    if (repeats(cells, header)) throw new InputError(`the header of line ${header.line} is repeated`, line)
    const fields: [string, unknown][] = []
    cells.forEach((cell, index) => {
      const { name, read, empty } = columns[index] as Column
      if (cell && !name) throw new InputError(`column ${index + 1} holds ${quote(cell)} but has no name`, line)
      const value = cell ? read(cell, line) : empty
      if (name && value !== undefined) fields.push([name, value])
    })
    // Unlike assignment, this makes a field of `__proto__` too.
    return Object.fromEntries(fields)
  }
}

/** Makes an item of a bare value, such as a line. A pipeline that needs one field gets the value in that field. */
export function valueReader(target: Target): CellReader {
  const [required, ...others] = [...target.fields].filter(([, field]) => field.isRequired)
  const readItem = cellReader(target.item)
  if (!required || others.length > 0 || target.item.types.size !== 1) return readItem
  const { name, read } = columnOf(required[0], target)
  return (text, line) => (text.startsWith('{') ? readItem(text, line) : { [name]: read(text, line) })
}

function columnOf(name: string, target: Target): Column {
  const field = target.fields.get(name)
  const { shape = ANYTHING, isRequired = false } = field ?? {}
  if (name === target.notBeforeField) {
    const isTime = shape.strings.length > 0 && shape.strings.every(({ format }) => format === 'date-time')
    return { name, read: cellReader(isTime ? shape : TIME, name), empty: undefined }
  }
  const read = cellReader(shape, name)
  if (field && !isRequired) return { name, read, empty: undefined }
  if (shape.types.has('null')) return { name, read, empty: null }
  return { name, read, empty: shape.types.size === 0 || shape.types.has('string') ? '' : undefined }
}

function checkNames(names: readonly string[], { cells, line }: Row, target: Target): void {
  const seen = new Map<string, number>()
  names.forEach((name, index) => {
    const identity = target.fields.has(name) ? name : foldCase(name)
    const earlier = seen.get(identity)
    if (name && earlier !== undefined) {
      const both = `columns ${earlier + 1} and ${index + 1}`
      throw new InputError(`the header ${quote(name)} is repeated, in ${both}. Rename or remove one`, line)
    }
    seen.set(identity, index)
  })
  const required = [...target.fields].filter(([, field]) => field.isRequired).map(([name]) => name)
  const missing = [...required, target.notBeforeField].find((name) => name && !names.includes(name))
  if (missing) {
    const found = cells.filter(Boolean).slice(0, 20).map(quote).join(', ')
    throw new InputError(`the header has no column for the field ${quote(missing)}. It has ${found}`, line)
  }
}

/** As when two exports were joined. `foldCase` also drops the second one's byte-order mark. */
const repeats = (cells: readonly string[], header: Row): boolean =>
  header.cells.every((name, index) => {
    const cell = cells[index] ?? ''
    return Math.abs(cell.length - name.length) <= 1 && foldCase(cell) === foldCase(name)
  })

function ragged(count: number, expected: number, header: Row, line: number): InputError {
  const hint = count > expected ? '. Put a cell that holds the separator in quotes' : ''
  const cells = count === 1 ? '1 cell' : `${count} cells`
  return new InputError(`the row has ${cells}, but the header on line ${header.line} has ${expected}${hint}`, line)
}
