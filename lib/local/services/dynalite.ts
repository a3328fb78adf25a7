import { createRequire } from 'node:module'
import { Readable } from 'node:stream'
import type { Json, JsonService, Reply } from './json-service.js'

// Dynalite's server would answer any web page, so its actions are called directly. Hence its exact version.
const require = createRequire(import.meta.url)

type Done = (error?: Error & { statusCode?: number; body?: Json }, output?: Json) => void

type Write = { type: 'put'; key: string; value: unknown } | { type: 'del'; key: string }

interface Rows {
  get(key: string, done: Done): void
  put(key: string, value: unknown, done: Done): void
  del(key: string, done: Done): void
}

interface Store {
  readonly db: {
    open(): Promise<void>
    close(): Promise<void>
    getSync(key: string): Json | undefined
    batch(writes: Write[]): Promise<void>
    values(range: unknown): AsyncIterable<unknown>
    createValueStream(range: unknown): Readable
  }
  getTable(name: string, ...optionsThenDone: unknown[]): void
  getItemDb(table: string): Rows
  getIndexDb(type: string, table: string, index: string): Rows
}

interface Operation {
  readonly types: unknown
  readonly custom: unknown
  checkTypes(input: Json, types: unknown): Json
  checkValidations(input: Json, types: unknown, custom: unknown, store: Store): void
  action(store: Store, input: Json, done: Done): void
}

const OPERATION = /^(Batch(Get|Write)Item|(Get|Put|Update|Delete)Item|Query|Scan|(Create|Describe)Table)$/

/** Opens the tables kept in `folder`. The lock that this takes ends with the process, however that ends. */
export async function openDynalite(folder: string): Promise<JsonService> {
  const store: Store = require('dynalite/db').create({ path: folder, createTableMs: 0 })
  await store.db.open()
  // Dynalite's own stream never closes its iterator, which leaks one for each query.
  store.db.createValueStream = (range) => Readable.from(store.db.values(range), { highWaterMark: 1 })
  rememberTables(store)
  rememberConditions(require('dynalite/db/conditionParser'))
  return { call: (operation, input) => call(store, operation, input), close: () => store.db.close() }
}

/** Dynalite reads a table's description from disk for each call. No operation served here changes an active one. */
function rememberTables(store: Store): void {
  const read = store.getTable
  const active = new Map<string, Json>()
  store.getTable = (name, ...rest) => {
    const done = rest.pop() as Done
    if (active.has(name)) return done(undefined, active.get(name))
    read(name, ...rest, (error?: Error, table?: Json) => {
      if (table?.TableStatus === 'ACTIVE') active.set(name, table)
      done(error, table)
    })
  }
}

/** Dynalite parses each call's condition anew. One that has no placeholders always gives the same. */
function rememberConditions(parser: { parse(text: string, options: unknown): unknown }): void {
  const { parse } = parser
  const parsed = new Map<string, unknown>()
  parser.parse = (text, options) => {
    if (/[#:]/.test(text)) return parse(text, options)
    if (!parsed.has(text)) parsed.set(text, parse(text, options))
    return parsed.get(text)
  }
}

export const isLocked = (error: unknown): boolean =>
  (error as { cause?: { code?: string } }).cause?.code === 'LEVEL_LOCKED'

const loaded = new Map<string, Operation>()

function load(operation: string): Operation {
  const file = operation.replace(/^./, (letter) => letter.toLowerCase())
  const parts = loaded.get(file) ?? {
    ...require('dynalite/validations'),
    ...require(`dynalite/validations/${file}`),
    action: require(`dynalite/actions/${file}`),
  }
  loaded.set(file, parts)
  return parts
}

function call(store: Store, operation: string, input: Json): Promise<Reply> {
  if (!OPERATION.test(operation)) {
    const body = { __type: 'UnknownOperationException', message: `The local DynamoDB has no ${operation}` }
    return Promise.resolve({ status: 400, body })
  }
  const { action, types, custom, checkTypes, checkValidations } = load(operation)
  const { view, indexWrites } = withAtomicIndexes(store)
  return new Promise((resolve, reject) => {
    const done: Done = (error, output = {}) => {
      if (!error) resolve({ status: 200, body: addIndexCapacity(output, indexWrites()) })
      else if (error.statusCode) resolve({ status: error.statusCode, body: error.body ?? {} })
      else reject(error)
    }
    try {
      const checked = checkTypes(input, types)
      checkValidations(checked, types, custom, store)
      action(view, checked, done)
    } catch (error) {
      done(error as Error)
    }
  })
}

/**
 * Dynalite writes a row's index entries one by one and then the row. A kill in between could drop a live job from
 * the sweeper's index. This view holds the entries back until their row comes, in the same tick, and writes them as one.
 */
function withAtomicIndexes(store: Store): { view: Store; indexWrites(): number } {
  const held: Write[] = []
  let count = 0
  const writingTo = (rows: Rows, prefix: string, write: (write: Write, done: Done) => void): Rows => ({
    ...rows,
    get: (key, done) => readRow(store, prefix + key, done),
    put: (key, value, done) => write({ type: 'put', key: prefix + key, value }, done),
    del: (key, done) => write({ type: 'del', key: prefix + key }, done),
  })
  const view: Store = {
    ...store,
    getIndexDb: (type, table, index) =>
      writingTo(
        store.getIndexDb(type, table, index),
        `index-${type.toLowerCase()}~${table}~${index}~`,
        (write, done) => {
          held.push(write)
          count++
          done()
        },
      ),
    getItemDb: (table) =>
      writingTo(store.getItemDb(table), `item-${table}~`, (write, done) =>
        store.db.batch([...held.splice(0), write]).then(() => done(), done),
      ),
  }
  return { view, indexWrites: () => count }
}

/** A row is nearly always in memory, and reading it costs less than handing the read to another thread. */
function readRow({ db }: Store, key: string, done: Done): void {
  try {
    process.nextTick(done, undefined, db.getSync(key))
  } catch (error) {
    process.nextTick(done, error)
  }
}

/** DynamoDB bills for index entries and dynalite does not. Each of ours is under 1 KB, so one unit. */
function addIndexCapacity(output: Json, units: number): Json {
  const [capacity] = [output.ConsumedCapacity ?? []].flat() as { CapacityUnits: number }[]
  if (capacity) capacity.CapacityUnits += units
  return output
}
