import type { Clock } from '../model/clock.js'
import { sleep } from '../model/clock.js'
import {
  type Attributes,
  type Found,
  type IndexName,
  type Key,
  type Query,
  type Row,
  type Table,
  Unavailable,
} from './table.js'

/** How long a request is tried for, unless its caller can wait longer. */
const PATIENCE_MS = 10_000
const BATCHES_AT_ONCE = 8

/** A table without the rough edges: it retries, finishes batches and follows pages. */
export class PatientTable {
  constructor(
    private readonly table: Table,
    private readonly clock: Clock,
    private readonly giveUpAt?: number,
  ) {}

  get(key: Key): Promise<Row | undefined> {
    return this.retry(() => this.table.get(key))
  }

  /** False can also mean that an earlier try of this same write went through. */
  put(row: Row, overVersion: number): Promise<boolean> {
    return this.retry(async (tries) => {
      // A write that lost while it waited is billed all the same, and a crowd's would keep a row throttled for ever.
      const isStale = tries > 1 && overVersion > 0 && (await this.table.get(row))?.version !== overVersion
      return !isStale && this.table.put(row, overVersion)
    })
  }

  putAll(rows: readonly Row[]): Promise<void> {
    return this.inBatches(rows, 25, (batch) => this.table.putMany(batch))
  }

  /** In no order, and without the rows that do not exist. */
  async getAll(keys: readonly Key[]): Promise<Row[]> {
    const [only] = keys
    if (only && keys.length === 1) return [await this.get(only)].filter((row) => row !== undefined)
    const found: Row[] = []
    await this.inBatches(keys, 100, async (batch) => {
      const { rows, unprocessed } = await this.table.getMany(batch)
      found.push(...rows)
      return unprocessed
    })
    return found
  }

  query(query: Query): Promise<Row[]> {
    return this.follow(query, (page) => this.table.query(page))
  }

  /** One request's worth. */
  queryPage(query: Query): Promise<Found<Row>> {
    return this.retry(() => this.table.query(query))
  }

  /** A request's worth at a time, so that any number of rows can be read in flat memory. */
  async *scan(query: Query): AsyncGenerator<Row> {
    let after: Attributes | undefined
    do {
      const { found, next } = await this.queryPage({ ...query, after })
      yield* found
      after = next
    } while (after)
  }

  queryIndex(index: IndexName, query: Query): Promise<Attributes[]> {
    return this.follow(query, (page) => this.table.queryIndex(index, page))
  }

  /** Waits a random part of `ms`, so that those who failed together do not come back together. */
  backOff(ms: number): Promise<void> {
    return sleep(this.clock, ms * (0.25 + 0.75 * this.clock.random()))
  }

  private async follow<T>(query: Query, read: (query: Query) => Promise<Found<T>>): Promise<T[]> {
    const all: T[] = []
    let after: Attributes | undefined
    do {
      const limit = query.limit && query.limit - all.length
      const { found, next } = await this.retry(() => read({ ...query, limit, after }))
      all.push(...found)
      after = next
    } while (after && all.length !== query.limit)
    return all
  }

  private async inBatches<T>(all: readonly T[], size: number, send: (batch: T[]) => Promise<T[]>): Promise<void> {
    let next = 0
    const lane = async (): Promise<void> => {
      while (next < all.length) {
        next += size
        await this.finish(all.slice(next - size, next), send)
      }
    }
    await Promise.all(Array.from({ length: BATCHES_AT_ONCE }, lane))
  }

  /** Ends, since DynamoDB throws when it can process no entry of a batch. */
  private async finish<T>(batch: T[], send: (batch: T[]) => Promise<T[]>): Promise<void> {
    let left = batch
    for (let tries = 1; ; tries++) {
      left = await this.retry(() => send(left))
      if (left.length === 0) return
      await this.backOff(Math.min(500, 12 * 2 ** tries))
    }
  }

  private async retry<T>(request: (tries: number) => Promise<T>): Promise<T> {
    const giveUpAt = this.giveUpAt ?? this.clock.now() + PATIENCE_MS
    for (let tries = 1; ; tries++) {
      try {
        return await request(tries)
      } catch (error) {
        const leftMs = giveUpAt - this.clock.now()
        if (!(error instanceof Unavailable) || leftMs <= 0) throw error
        await this.backOff(Math.min(2000, leftMs, 12 * 2 ** tries))
      }
    }
  }
}
