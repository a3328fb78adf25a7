import { InputError, quote } from './errors.js'
import { parseJsonText } from './json.js'
import type { Target } from './schema.js'
import { type Block, type Entry, linesOf, type Text } from './text.js'

/** An object that wraps the items is parsed whole, so this is well past the size of any one item. */
const MAX_VALUE_LENGTH = 32 * 1024 * 1024

const entryOf = ({ text, line }: Block): Entry => ({ value: parseJsonText(text, line), line })

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

const isListOfObjects = (value: unknown): boolean => Array.isArray(value) && value.length > 0 && value.every(isObject)

export async function* readJsonLines(text: Text, target: Target): AsyncGenerator<Entry[]> {
  let count = 0
  let first: Entry | undefined
  for await (const lines of linesOf(text)) {
    if (count === 0 && lines[0]?.text === '[') throw arrayForLines(lines[0].line)
    const entries = lines.map(entryOf)
    count += entries.length
    first ??= entries[0]
    yield entries
  }
  if (count === 1 && isListOfObjects(first?.value) && !target.item.types.has('array')) throw arrayForLines(first?.line)
}

const arrayForLines = (line: number | undefined): InputError =>
  new InputError('this is one JSON array, but JSON Lines has one item a line. Read the file as JSON', line)

/** An array of items, an object with only an `items` array, or one object after another. */
export async function* readJson(text: Text, target: Target): AsyncGenerator<Entry[]> {
  const splitter = new Splitter()
  let held: Entry[] = []
  let count = 0
  for await (const piece of text) {
    const entries = splitter.split(piece).map(entryOf)
    count += entries.length
    held = held.concat(entries)
    if (splitter.isArray || count > 1) yield held.splice(0)
  }
  splitter.end()
  yield held.flatMap((entry) => unwrap(entry, target))
}

/** A lone object is an item, unless it wraps a list of them. */
function unwrap({ value, line }: Entry, target: Target): Entry[] {
  const fields = value as Record<string, unknown>
  const names = Object.keys(fields).filter((name) => !target.fields.has(name))
  if (names.includes('items') && Array.isArray(fields.items) && Object.keys(fields).length === 1) {
    return fields.items.map((item) => ({ value: item, line }))
  }
  const list = names.find((name) => isListOfObjects(fields[name]) || (name === 'items' && Array.isArray(fields.items)))
  if (list === undefined) return [{ value, line }]
  throw new InputError(
    `this object could be one item, or hold the items under ${quote(list)}. Give an array of items alone`,
    line,
  )
}

/** Finds where each item starts and ends, so that a file of any size is parsed an item at a time. */
class Splitter {
  isArray: boolean | undefined
  private isClosed = false
  private afterComma = false
  private line = 1
  private depth = 0
  private inString = false
  private isEscaped = false
  /** The part of the current item that earlier pieces held. */
  private open: { text: string; line: number } | undefined

  split(piece: string): Block[] {
    const found: Block[] = []
    let start = 0
    for (let at = 0; at < piece.length; at++) {
      const char = piece[at] as string
      if (char === '\n') this.line++
      if (!this.open && this.startsItem(char)) {
        this.open = { text: '', line: this.line }
        start = at
      }
      if (this.open && this.endsItem(char)) {
        found.push({ text: this.open.text + piece.slice(start, this.isArray ? at : at + 1), line: this.open.line })
        this.open = undefined
      }
    }
    if (this.open) {
      this.open.text += piece.slice(start)
      if (this.open.text.length > MAX_VALUE_LENGTH) {
        throw new InputError('the value that starts here is over 32 MiB. Give an array of items', this.open.line)
      }
    }
    return found
  }

  end(): void {
    if (this.open || (this.isArray && !this.isClosed)) {
      throw new InputError('the JSON that starts here never ends. Is the file cut short?', this.open?.line ?? this.line)
    }
  }

  private startsItem(char: string): boolean {
    if (char === ' ' || char === '\n' || char === '\t') return false
    if (this.isClosed) this.fail('there is more after the end of the array. For one item a line, read it as JSON Lines')
    if (this.isArray === undefined) {
      this.isArray = char === '['
      if (this.isArray) return false
    }
    if (!this.isArray && char !== '{') this.fail(`expected a JSON array of items, found ${quote(char)}`)
    if (char === ',' || (char === ']' && this.afterComma)) this.fail('not valid JSON: a comma with no item after it')
    this.isClosed = char === ']'
    return !this.isClosed
  }

  private endsItem(char: string): boolean {
    if (this.inString) {
      // No string holds a line break, so the parser can name this fault without the rest of the file.
      if (char === '\n') throw new InputError('not valid JSON: a string is not closed', this.line - 1)
      this.inString = this.isEscaped || char !== '"'
      this.isEscaped = !this.isEscaped && char === '\\'
    } else if (this.depth === 0 && (char === ',' || char === ']')) {
      this.afterComma = char === ','
      this.isClosed = char === ']'
      return true
    } else if (char === '"') this.inString = true
    else if (char === '{' || char === '[') this.depth++
    else if (char === '}' || char === ']') return --this.depth === 0 ? !this.isArray : this.checkDepth(char)
    return false
  }

  private checkDepth(char: string): false {
    if (this.depth < 0) this.fail(`not valid JSON: ${quote(char)} closes nothing`)
    return false
  }

  private fail(cause: string): never {
    throw new InputError(cause, this.line)
  }
}
