import { controlApi } from '../../../lib/api/control.js'
import { intakeApi } from '../../../lib/api/intake.js'
import { statusApi } from '../../../lib/api/status.js'
import { consume } from '../../../lib/engine/consume.js'
import type { LogLevel, Message, Metric, SendCallback } from '../../../lib/engine/ports.js'
import { sweep } from '../../../lib/engine/sweep.js'
import type { Pipeline } from '../../../lib/pipeline/types.js'
import { Store } from '../../../lib/store/store.js'
import { Unavailable } from '../../../lib/store/table.js'
import { Downstream } from './downstream.js'
import { type QueueFaults, SimulatedQueue } from './queue.js'
import { Random } from './random.js'
import { SimulatedTable, type TableFaults } from './table.js'
import { Process, type ProcessFaults, Time } from './time.js'
import { User } from './user.js'

export type Faults = ProcessFaults & TableFaults & QueueFaults

export interface WorldOptions {
  readonly seed?: number
  /** Called for each invocation, so that the pipeline's calls die with their process. */
  readonly pipeline: (process: Process, world: World) => Pipeline
  readonly functionTimeoutMs?: number
  readonly sweepEveryMs?: number
  readonly retentionMs?: number
  readonly faults?: Faults
  readonly sendCallback?: SendCallback
}

export interface InvocationLog {
  readonly process: Process
  readonly jobId: string
  readonly start: number
  end?: number
  ranPipeline?: true
  timedOut?: true
  died?: boolean
}

export const PIPELINE = 'simulated'

/** The whole stack on a simulated clock. Only the table, the queue and Lambda itself are stand-ins. */
export class World {
  readonly time = new Time()
  readonly random: Random
  readonly table: SimulatedTable
  readonly queue: SimulatedQueue
  readonly downstream = new Downstream(this.time)
  readonly user = new User(this)
  readonly invocations: InvocationLog[] = []
  readonly logs: { level: LogLevel; message: string; fields?: Record<string, unknown> }[] = []
  readonly metrics = new Map<Metric, number>()
  /** What a function threw that no fault explains. */
  readonly errors: unknown[] = []
  faults: Faults
  /** Processes that were killed or frozen by chance. */
  mishaps = 0
  pipeline: WorldOptions['pipeline']
  /** The consumer fails before any of Sluice's code runs. */
  isConsumerBroken = false
  isDeployed = true
  private readonly settings: Pipeline['settings']
  private readonly functionTimeoutMs: number

  constructor(private readonly options: WorldOptions) {
    const { seed = 1, functionTimeoutMs = 900_000, sweepEveryMs = 60_000 } = options
    this.random = new Random(seed)
    this.faults = options.faults ?? {}
    this.pipeline = options.pipeline
    this.functionTimeoutMs = functionTimeoutMs
    this.settings = options.pipeline(this.newProcess(), this).settings
    this.table = new SimulatedTable(this.time, this.random, () => this.faults)
    this.queue = new SimulatedQueue(this.time, this.random, () => this.faults, {
      maxConcurrency: this.settings.concurrency + 10,
      visibilityMs: functionTimeoutMs * 2,
      invoke: (message) => this.consume(message),
    })
    const schedule = (): void => {
      this.time.after(sweepEveryMs, schedule)
      void this.sweep()
    }
    this.time.after(sweepEveryMs, schedule)
  }

  /** Invocations that are running the pipeline's code. */
  get workers(): InvocationLog[] {
    return this.invocations.filter(({ ranPipeline, end }) => ranPipeline && end === undefined)
  }

  /** One request to the API, in a process of its own. Nothing, if that process died. */
  request(event: object) {
    const process = this.newProcess()
    const services = { ...this.servicesOf(process), retentionMs: this.options.retentionMs ?? 30 * 86_400_000 }
    const { routeKey } = event as { routeKey: string }
    const api = routeKey.startsWith('GET')
      ? statusApi({ ...services, fileUrl: async () => null })
      : /jobs$|items$/.test(routeKey)
        ? intakeApi({ ...services, checkUrl: async () => {} })
        : controlApi(services)
    return Promise.race([api(event as never), process.death]).finally(() => process.kill())
  }

  async sweep(): Promise<void> {
    const process = this.newProcess()
    const services = this.servicesOf(process)
    await this.invoke(
      process,
      sweep({ ...services, deadLetters: services.queue, deadline: process.clock.now() + 55_000 }),
    )
  }

  private async consume(message: Message): Promise<boolean> {
    const { time, functionTimeoutMs } = this
    const process = this.newProcess()
    const log: InvocationLog = { process, jobId: message.jobId, start: time.now }
    this.invocations.push(log)
    const cancelTimeout = time.after(functionTimeoutMs, () => {
      log.timedOut = true
      process.kill()
    })
    if (this.isConsumerBroken) process.kill()
    const succeeded = await this.invoke(
      process,
      consume(message, {
        ...this.servicesOf(process),
        pipelineName: PIPELINE,
        load: async () => {
          log.ranPipeline = true
          return this.pipeline(process, this)
        },
        bucket: { put: () => Promise.reject(new Error('The simulation has no bucket')) },
        sendCallback: this.options.sendCallback ?? (async () => {}),
        supervisor: { watch: (_blame, fn) => fn(), allowBlockingUntil: () => {} },
        deadline: process.clock.now() + functionTimeoutMs,
        functionTimeoutMs,
      }),
    )
    cancelTimeout()
    log.end = time.now
    log.died = !succeeded
    return succeeded
  }

  private async invoke(process: Process, work: Promise<void>): Promise<boolean> {
    const survived = work.then(
      () => true,
      (error) => {
        if (!(error instanceof Unavailable)) this.errors.push(error)
        return false
      },
    )
    const succeeded = await Promise.race([survived, process.death.then(() => false)])
    // Lambda freezes whatever a handler leaves behind.
    process.kill()
    return succeeded
  }

  private newProcess(): Process {
    return new Process(
      this.time,
      this.random,
      () => this.faults,
      () => this.mishaps++,
    )
  }

  private servicesOf(process: Process) {
    return {
      clock: process.clock,
      store: new Store(this.table.seenFrom(process), process.clock),
      queue: this.queue.seenFrom(process),
      pipelines: new Map(this.isDeployed ? [[PIPELINE, { settings: this.settings, inputSchema: null }]] : []),
      telemetry: {
        log: (level: LogLevel, message: string, fields?: Record<string, unknown>) =>
          void this.logs.push({ level, message, fields }),
        count: (metric: Metric, _pipeline: string, value: number) =>
          void this.metrics.set(metric, (this.metrics.get(metric) ?? 0) + value),
      },
    }
  }
}
