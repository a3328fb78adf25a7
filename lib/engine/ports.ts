import type { Clock } from '../model/clock.js'
import type { Settings } from '../model/settings.js'
import type { Job, JsonSchema } from '../model/shapes.js'
import type { FileBody, SavedFile } from '../pipeline/types.js'
import type { Store } from '../store/store.js'
import type { ObjectStore } from './object-store.js'

/** A hint that a pipeline has work. Losing, delaying or doubling one changes no outcome. */
export interface Message {
  readonly format: 1 | 2
  /** In format 1, the job that has it. */
  readonly jobId?: string
}

export interface Queue {
  /** Sends to the pipeline's queue. Rejects unless every message was taken. */
  send(pipeline: string, messages: readonly { message: Message; delaySeconds: number }[]): Promise<void>
}

export interface DeadLetters {
  /** Hands what is in the pipeline's dead-letter queue to `handle`, and deletes each once that resolves. */
  drain(pipeline: string, handle: (message: Message) => Promise<void>): Promise<void>
}

export interface Bucket {
  put(file: { jobId: string; index: number; name: string }, body: FileBody, signal: AbortSignal): Promise<SavedFile>
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error'

export type Metric =
  | 'ItemsSucceeded'
  | 'ItemsSkipped'
  | 'ItemsFailed'
  | 'ItemsCancelled'
  | 'Retries'
  | 'Handovers'
  | 'WorkersLost'
  | 'DeadLetters'
  | 'StalledJobs'

export interface Telemetry {
  /** `fields` holds `pipeline`, `jobId`, `index` and `step` where they apply, and an `Error` as `error`. */
  log(level: LogLevel, message: string, fields?: Record<string, unknown>): void
  count(metric: Metric, pipeline: string, value: number): void
}

/** What every function is given. */
export interface Services {
  readonly clock: Clock
  readonly store: Store
  readonly queue: Queue
  readonly telemetry: Telemetry
  /** Set within a worker, which sees to the jobs that it changes, and so need call nobody. */
  readonly isWorker?: true
}

/** What the construct learnt of a pipeline at synth, for the functions that never load its code. */
export interface DeployedPipeline {
  readonly settings: Settings
  readonly inputSchema: JsonSchema | null
  readonly paramsSchema?: JsonSchema | null
  /** The most workers that the pipeline may have at once. Absent, only its settings bound them. */
  readonly maxWorkers?: number
  /** It sets no `concurrency`, so its slots stand for no service's limit. */
  readonly hasDefaultConcurrency?: boolean
}

export type DeployedPipelines = ReadonlyMap<string, DeployedPipeline>

/** POSTs an ended job, signed as Standard Webhooks. Rejects unless the answer is 2xx. */
export type SendCallback = (
  callback: { url: string; secret?: string },
  delivery: { id: string; job: Job; signal: AbortSignal },
) => Promise<void>

/** Ties errors that no promise carries (an unhandled rejection, `process.exit`) to the item that caused them. */
export interface Supervisor {
  /** Runs user code, and calls `blame` for each stray error from it or from anything it starts. */
  watch<T>(blame: (error: unknown) => void, fn: () => T): T
  /** Says that user code may rightly block the event loop until this time. Past it, the process may be ended. */
  allowBlockingUntil(time: number): void
}

/** Lambda's word that an invocation has ended with its process. */
export interface Death {
  readonly invocation: string
  readonly at: number
}

/** What a consumer is given, for one message. */
export interface Invocation extends Services {
  /** As a `Death` would name it. */
  readonly id: string
  readonly pipelineName: string
  readonly pipelines: DeployedPipelines
  /** Gives the pipeline module's default export. */
  load(): Promise<unknown>
  readonly bucket: Bucket
  readonly objects: ObjectStore
  readonly sendCallback: SendCallback
  readonly supervisor: Supervisor
  /** When Lambda would end the invocation. */
  readonly deadline: number
  readonly functionTimeoutMs: number
}
