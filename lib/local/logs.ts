import { join } from 'node:path'
import { packageRoot } from '../root.js'
import type { Json } from './services/json-service.js'

/** Frames of Node, of libraries and of Sluice's own bundles would bury the lines that the user wrote. */
const FOREIGN_FRAME = /[( ]node:|[\\/](node_modules|asset\.[0-9a-f]{64})[\\/]|\((<anonymous>|index \d+)\)$/
const OWN_BUILD = join(packageRoot, 'dist')

/** All but tab and line feed, and the marks that reorder text: an item's text must not steer the terminal. */
const CONTROL = /[^\P{Cc}\t\n]|[\u202a-\u202e\u2066-\u2069]/gu

interface LoggedError {
  readonly name?: string
  readonly message?: string
  readonly stack?: string
  readonly cause?: LoggedError
}

/** Turns what functions write for CloudWatch into lines for a person. */
export class Logs {
  readonly #write: (line: string) => void

  constructor(write: (line: string) => void) {
    this.#write = write
  }

  /** From the local stack itself. */
  warn(message: string): void {
    this.#print('local', `WARN ${message}`)
  }

  fromFunction(label: string, line: string): void {
    const entry = parseEntry(line)
    if (entry?._aws) return
    const isStructured = typeof entry?.level === 'string' && typeof entry.message === 'string'
    this.#print(label, isStructured ? describeEntry(entry) : line)
  }

  #print(source: string, text: string): void {
    const time = new Date().toTimeString().slice(0, 8)
    const safe = text.replace(CONTROL, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`)
    this.#write(`${time} [${source}] ${safe.replaceAll('\n', '\n    ')}`)
  }
}

function parseEntry(line: string): Json | undefined {
  try {
    return line.startsWith('{') ? JSON.parse(line) : undefined
  } catch {
    return undefined
  }
}

function describeEntry(entry: Json): string {
  const { level, message, error, timestamp: _time, requestId: _request, ...fields } = entry
  const isError = typeof (error as LoggedError | undefined)?.message === 'string'
  const pairs = Object.entries({ ...fields, error: isError ? undefined : error })
    .filter(([, value]) => value !== undefined)
    .map(
      ([name, value]) => `${name}=${typeof value === 'string' && /^\S+$/.test(value) ? value : JSON.stringify(value)}`,
    )
  const headline = [level, message, ...pairs].join(' ')
  return isError ? `${headline}\n${describeError(error as LoggedError)}` : headline
}

function describeError({ name = 'Error', message, stack, cause }: LoggedError): string {
  const frames = String(stack)
    .split('\n')
    .filter((line) => /^\s+at /.test(line))
  const own = frames.filter((frame) => !FOREIGN_FRAME.test(frame) && !frame.includes(OWN_BUILD))
  const lines = [`${name}: ${message}`, ...own]
  return [...lines, ...(cause ? [`Caused by ${describeError(cause)}`] : [])].join('\n')
}
