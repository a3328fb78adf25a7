import type { Clock } from '../../model/clock.js'
import type { Soon } from '../../model/soon.js'
import type { Pipeline } from '../../pipeline/types.js'
import type { ItemRecord, Value } from '../../store/journal-row.js'
import type { Bucket, LogLevel, Supervisor, Telemetry } from '../ports.js'
import type { ItemState } from './state.js'

/** How much a call takes of each named limit. */
export type Units = Readonly<Record<string, number>>

/** What a call showed of the service behind it. Limits learn from this: holds, outages and adaptive ceilings. */
export interface Report {
  /** Empty for code outside steps. */
  readonly step: string
  /** `other` is any end that says nothing of the service's health, such as a cancel or an error in the user's code. */
  readonly answer: 'ok' | 'throttled' | 'unavailable' | 'timedOut' | 'other'
  /** How many items shared the call, where that is more than one. */
  readonly items?: number
  /** When a service that throttled said to come back, if it said. */
  readonly retryAt?: number
  /** What the call really took, where that differs from what it asked for. */
  readonly spent?: Units
}

/** User code that wants to run. */
export interface Request {
  /** A stretch is the code between steps. It needs only time, and goes on when the job is paused. */
  readonly kind: 'step' | 'undo' | 'stretch'
  /** Taken all together or not at all. */
  readonly units?: Units
  /** The group that the call reaches, where the step names one. */
  readonly group?: string
  readonly timeoutMs: number
  /** Call `leave` when the code has ended. For a call that was throttled, it gives the time to try again. */
  admit(leave: (report: Report) => number): void
  /** Not in this worker, or not now. The item is picked up again from its journal. */
  refuse(why: 'outOfTime' | 'notNow'): void
}

/** Takes a line that user code wrote to the console. */
export type Print = (level: LogLevel, message: string) => void

export interface ItemSupervisor extends Supervisor {
  /** What the code, or anything it starts, writes to the console goes to `print`. */
  watch<T>(blame: (error: unknown) => void, fn: () => T, print?: Print): T
}

export interface ItemBucket extends Bucket {
  /** Null unless that job saved such a file. `signal` also ends the reading of the body. */
  get?(jobId: string, uri: string, signal: AbortSignal): Promise<Response | null>
}

/** What the items of one job share within one worker. */
export interface Surroundings {
  readonly pipeline: Pipeline
  readonly pipelineName: string
  readonly jobId: string
  readonly keyField: string
  /** The longest that anything can run in a fresh invocation. */
  readonly longestStepMs: number
  readonly clock: Clock
  readonly supervisor: ItemSupervisor
  readonly telemetry: Telemetry
  readonly bucket: ItemBucket
  /** Like `clock.after`, but does not count time for which a neighbour blocked the event loop. */
  timeout(ms: number, fn: () => void): () => void
  /** The job's `params`, as the pipeline's schema gives them. */
  readonly params: unknown
  /** Shows a warning on the job, once for each step. */
  warn(step: string, message: string): void
  /** How many of the job's items run in this worker, or will without waiting for another to end. */
  company(): number
  /** Set by whoever needs to hear that `company` may have fallen. */
  onCompanyChange?: () => void
}

/** One item, and all it needs from the worker that runs it. The methods that reject do so only if the worker is lost. */
export interface Host {
  readonly around: Surroundings
  readonly index: number
  readonly inputJson: string
  readonly state: ItemState
  /** Answers at once or later. Returns a way to withdraw a request that has no answer yet. */
  request(request: Request): () => void
  /** As `leave`, for calls that `run` made outside steps. */
  report(report: Report): number
  /** Applies a record to `state` now, and stores it soon. */
  note(record: ItemRecord): void
  /** The same, and resolves once it is stored. `workMs` of work would be repeated if it were not. */
  record(record: ItemRecord, workMs: number): Promise<void>
  keep(json: string): Soon<Value>
  fetch(value: Value): Soon<string>
}
