import { LAYOUT } from '../../../lib/store/layout.js'
import {
  type Attributes,
  type Found,
  type Key,
  type Query,
  type Row,
  type Table,
  Unavailable,
} from '../../../lib/store/table.js'
import type { Random } from './random.js'
import type { Process, Time } from './time.js'

export interface TableFaults {
  /** Chances for each request. */
  readonly throttle?: number
  /** A write that reports failure and happens, perhaps after it was reported. */
  readonly lostAnswer?: number
  readonly partialBatch?: number
  readonly shortPage?: number
  readonly slow?: number
  /** Of every request. About 7 ms when left out. */
  readonly latencyMs?: number
  /** The table serves one request at a time, each for this long, so it slows down under load as an emulator does. */
  readonly serviceMs?: number
  readonly indexLagMs?: number
}

const MAX_ROW_BYTES = 400 * 1024
const bytesOf = ({ body }: Row): number => (typeof body === 'string' ? Buffer.byteLength(body) : body.length) + 100

/** DynamoDB in memory. Each request takes effect at one instant between its sending and its answer. */
export class SimulatedTable {
  readonly requests: { op: string; pk: string; at: number }[] = []
  onWrite = (_row: Row): void => {}
  private freeAt = 0
  private readonly partitions = new Map<string, Map<string, Row>>()
  private readonly indexed = new Map<string, { attributes: Attributes; version: number }>()

  constructor(
    private readonly time: Time,
    private readonly random: Random,
    private readonly faults: () => TableFaults,
  ) {}

  get rows(): Row[] {
    return [...this.partitions.values()].flatMap((rows) => [...rows.values()])
  }

  /** TTL at its most punctual. */
  expire(): void {
    for (const { pk, sk, ttl = Number.POSITIVE_INFINITY } of this.rows) {
      if (ttl * 1000 > this.time.now) continue
      this.partitions.get(pk)?.delete(sk)
      this.indexed.delete(pk)
    }
  }

  seenFrom(process: Process): Table {
    return {
      get: (key) => this.request(process, 'get', key.pk, () => this.read(key)),
      put: (row, overVersion) =>
        this.request(process, 'put', row.pk, () => {
          const old = this.read(row)
          const isAllowed = overVersion === 0 ? !old : old?.version === overVersion
          if (isAllowed) this.write(row)
          return isAllowed
        }),
      putMany: (rows) =>
        this.request(process, 'putMany', rows[0]?.pk ?? '', () => {
          const [done, left] = this.split(rows, 25)
          for (const row of done) this.write(row)
          return left
        }),
      getMany: (keys) =>
        this.request(process, 'getMany', keys[0]?.pk ?? '', () => {
          const [done, unprocessed] = this.split(keys, 100)
          return { rows: done.flatMap((key) => this.read(key) ?? []).reverse(), unprocessed }
        }),
      query: (query) =>
        this.request(process, 'query', query.pk, () =>
          this.page([...(this.partitions.get(query.pk)?.values() ?? [])], ({ sk }) => sk, query),
        ),
      queryIndex: (index, query) =>
        this.request(process, 'queryIndex', query.pk, () => {
          const { partitionKey, sortKey } = LAYOUT.indexes[index]
          const entries = [...this.indexed.values()].map(({ attributes }) => attributes)
          const inPartition = entries.filter((entry) => entry[partitionKey] === query.pk)
          return this.page(inPartition, (entry) => entry[sortKey] as string, query)
        }),
    }
  }

  private request<T>(process: Process, op: string, pk: string, effect: () => T): Promise<T> {
    const { time, random } = this
    const faults = this.faults()
    const legMs = (): number =>
      random.chance(faults.slow) ? random.int(50, 400) : 2 + 3 * random.next() + (faults.latencyMs ?? 0) / 2
    // A dead process sends nothing, though what it sent before may still arrive.
    if (!process.isAlive) return new Promise(() => {})
    this.requests.push({ op, pk, at: time.now })
    return new Promise((resolve, reject) => {
      const fail = (): void => {
        process.faultedAt = time.now
        process.after(legMs() * 2, () => reject(new Unavailable('simulated')))
      }
      if (random.chance(faults.throttle)) return fail()
      if (op.startsWith('put') && random.chance(faults.lostAnswer)) {
        time.after(random.pick([1, 1, 30, 2000]), effect)
        return fail()
      }
      this.freeAt = Math.max(this.freeAt, time.now) + (faults.serviceMs ?? 0)
      const [there, back] = [legMs() + this.freeAt - time.now, legMs()]
      if (there + back > 50) process.faultedAt = time.now
      time.after(there, () => {
        const answer = effect()
        process.after(back, () => resolve(answer))
      })
    })
  }

  private read({ pk, sk }: Key): Row | undefined {
    return this.partitions.get(pk)?.get(sk)
  }

  private write(row: Row): void {
    if (bytesOf(row) > MAX_ROW_BYTES) throw new Error(`Row ${row.pk} has ${bytesOf(row)} bytes`)
    const { pk, sk, indexed, version = 0 } = row
    this.partitions.set(pk, (this.partitions.get(pk) ?? new Map()).set(sk, row))
    this.onWrite(row)
    if (!indexed) return
    const index = (): void => {
      if (version > (this.indexed.get(pk)?.version ?? 0))
        this.indexed.set(pk, { attributes: { pk, ...indexed }, version })
    }
    const { indexLagMs } = this.faults()
    if (indexLagMs) this.time.after(this.random.next() * indexLagMs, index)
    else index()
  }

  private split<T>(batch: readonly T[], max: number): [T[], T[]] {
    if (batch.length === 0 || batch.length > max) throw new Error(`A batch of ${batch.length}`)
    const done = this.random.chance(this.faults().partialBatch) ? this.random.int(1, batch.length) : batch.length
    return [batch.slice(batch.length - done), batch.slice(0, batch.length - done)]
  }

  private page<T extends { pk?: string }>(all: T[], sortKey: (entry: T) => string, query: Query): Found<T> {
    const { between, descending, limit = Number.POSITIVE_INFINITY, after } = query
    const placeOf = (entry: T): string => `${sortKey(entry)} ${entry.pk}`
    const isAfter = (a: string, b: string): boolean => (descending ? a < b : a > b)
    const matching = all
      .filter((entry) => sortKey(entry) >= between[0] && sortKey(entry) <= between[1])
      .filter((entry) => !after || isAfter(placeOf(entry), after.place as string))
      .sort((a, b) => (isAfter(placeOf(a), placeOf(b)) ? 1 : -1))
    const size = Math.min(limit, this.random.chance(this.faults().shortPage) ? this.random.int(1, 3) : limit)
    const found = matching.slice(0, size)
    return { found, next: found.length === size ? { place: placeOf(found.at(-1) as T) } : undefined }
  }
}
