import type { Setbacks } from './job-row.js'

// Stored format. Times are milliseconds since 1970. A key names a limit: see `limitKeys`.

/** What a pipeline's workers share: who is alive, when one is needed, and the state of every limit in use. */
export interface Ledger {
  version: number
  workers: Record<string, Lease>
  /** How many workers the work could keep busy. */
  wanted: number
  /** The last worker left because limits held everything up. No other is called before this time, or before news. */
  restUntil: number
  /** When each message that asks for a worker is due. */
  calls: number[]
  /** When the message that looks for lost workers is due. */
  alarmAt: number
  /** How many times in a row calls went unanswered. */
  unanswered: number
  /** Counts workers that never got as far as loading the pipeline. */
  setbacks: Setbacks
  agenda: AgendaState
  limits: Record<string, LimitState>
  /** Until then, a group or a job that `limits` lacks may have its state in a row of its own. */
  spilledUntil: number
}

/** What the index of live jobs cannot say, as it lags behind the table. */
export interface AgendaState {
  /** One more with each piece of news. */
  stamp: number
  /** When a worker is next needed, if none is alive. */
  dueAt: number | null
  /** Jobs that the index may not show yet, and when each was listed. */
  recent: Record<string, number>
  /** More jobs came than `recent` holds, so the index must be read again and again until this time. */
  unsettledUntil: number
  /** Named limits that jobs stand in line for, when the last one joined, and the most units that one waits for, until when. */
  lines: Record<string, { readonly at: number; readonly units: number; readonly until?: number }>
}

export interface Lease {
  expires: number
  /** One more with each write by this worker, so that it knows a write whose answer was lost. */
  stamp: number
  /** Where permits are too few to go round, the earliest goes first. */
  turn: number
  shares: Record<string, Share>
  /** Until its first write after loading the pipeline: when it joined. */
  loadingSince?: number
  /** It starts no more items. */
  draining?: true
  /** It has free slots and no items for them. */
  hungry?: true
  /** Slots that only a limit keeps from working. */
  stuck?: number
}

/** A worker's part in one limit. */
export interface Share {
  held: number
  want: number
  /** The units of its next call, where that is more than one. Fewer permits are of no use to it. */
  least?: number
}

export interface LimitState {
  /** Time is reserved up to `end`, at a rate of one unit in `unitMs`. Only the worker `by` may stretch or shorten that. */
  rate?: { readonly end: number; readonly unitMs: number; readonly by?: string }
  /** What was taken from the rate and the quota within their windows. */
  rateLog?: Spending[]
  quotaLog?: Spending[]
  /** Some call took other than one unit, so spacing alone does not keep the rate. */
  weighted?: true
  hold?: { readonly since: number; readonly until: number; readonly strikes: number; readonly lifted?: true }
  /** By step, the items in a row that found the service unavailable: how many, and the last few. */
  failing?: Record<string, { readonly since: number; readonly count: number; readonly items: string[] }>
  outage?: Outage
  /** When each step last succeeded. Kept under the pipeline's own key. */
  workedAt?: Record<string, number>
  adaptive?: Adaptation
}

/** Units that were taken by `at`. With a `worker`, they are set aside for it from `from` on, and may yet come back. */
export type Spending = [at: number, units: number, worker?: string, from?: number]

export interface Outage {
  readonly step: string
  readonly since: number
  /** When to stop waiting. */
  readonly until: number
  readonly probeAt: number
  readonly probes: number
  /** The one worker that may send the next probe. */
  readonly prober?: string
  /** When the service answered again. */
  readonly endedAt?: number
  /** Outages in a row that came straight back, as they do when only some items fail. */
  readonly relapses: number
}

export interface Adaptation {
  /** The share of the ceiling that is used, up to 1. */
  readonly level: number
  /** The level before the last rise. */
  readonly before: number
  /** The next rise, as a share of the level. */
  readonly growth: number
  readonly changedAt: number
  readonly cutAt: number
  readonly riseAt: number
}

/** The same row in format 1. */
export interface Format1Ledger {
  version: number
  leases: Record<string, { job: string; expires: number; shares: object; stuck: number; parked?: string }>
  /** By the limit's key, `@` and its value. */
  rates: Record<string, { free: number }>
  holds: Record<string, number>
}
