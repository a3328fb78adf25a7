import type { LAYOUT } from './layout.js'

export interface Key {
  readonly pk: string
  readonly sk: string
}

export interface Row extends Key {
  readonly format: number
  /** Text, or the same deflated. */
  readonly body: string | Uint8Array
  /** On the rows that change: one more with each write. */
  readonly version?: number
  /** Seconds since 1970. */
  readonly ttl?: number
  /** The attributes that indexes read. */
  readonly indexed?: Attributes
}

export type Attributes = Readonly<Record<string, string>>

export interface Query {
  readonly pk: string
  /** Sort keys, both included. */
  readonly between: readonly [string, string]
  readonly descending?: boolean
  readonly limit?: number
  readonly after?: Attributes
}

export interface Found<T> {
  readonly found: T[]
  /** Set when there may be more, however few were found. */
  readonly next?: Attributes
}

export type IndexName = keyof typeof LAYOUT.indexes

/** One DynamoDB request a method, with all its rough edges, so that a simulation can stand in for it. */
export interface Table {
  get(key: Key): Promise<Row | undefined>
  /** Writes only over that version, or with 0 only where no row is. False if the condition failed. */
  put(row: Row, overVersion: number): Promise<boolean>
  /** At most 25. Returns those that were not written. */
  putMany(rows: readonly Row[]): Promise<Row[]>
  /** At most 100. */
  getMany(keys: readonly Key[]): Promise<{ rows: Row[]; unprocessed: Key[] }>
  query(query: Query): Promise<Found<Row>>
  /** The one read that may be stale. */
  queryIndex(index: IndexName, query: Query): Promise<Found<Attributes>>
}

/** Throttling, a server error or a timeout. A write that fails this way may still have happened. */
export class Unavailable extends Error {
  override name = 'Unavailable'
}
