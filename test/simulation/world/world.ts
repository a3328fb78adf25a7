import { ROUTES } from '../../../lib/api/routes.js'
import type { Death, DeployedPipeline, LogLevel, Message, Metric, SendCallback } from '../../../lib/engine/ports.js'
import { noteDeaths } from '../../../lib/engine/sweeper/deaths.js'
import type { Trigger } from '../../../lib/engine/triggers/pointer.js'
import type { Pipeline } from '../../../lib/pipeline/types.js'
import { Downstream } from './downstream.js'
import { BUCKET, SimulatedObjects } from './objects.js'
import { type QueueFaults, SimulatedQueue } from './queue.js'
import { Random } from './random.js'
import { CURRENT, type Release } from './release.js'
import { SimulatedTable, type TableFaults } from './table.js'
import { Process, type ProcessFaults, type Role, Time } from './time.js'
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
  /** The event source scales up as Lambda's does, and not at once. */
  readonly ramps?: boolean
  /** What an invocation waits when no environment is warm. */
  readonly coldStartMs?: number
  /** How long Lambda's report of a death takes to reach the sweeper. It never does when left out. */
  readonly reportsDeathsAfterMs?: number
  /** False for a run of millions of requests. */
  readonly logsRequests?: boolean
  /** The code that is deployed at first. This checkout's when left out. */
  readonly release?: Release
}

export interface InvocationLog {
  readonly process: Process
  readonly release: Release
  readonly start: number
  end?: number
  ranPipeline?: true
  timedOut?: true
  died?: boolean
}

export const PIPELINE = 'simulated'
const WHOLE_BUCKET = [{ bucket: BUCKET, key: '' }]
const MAX_LOG_LINES = 10_000

/** A function of the last release that was under way at an upgrade has met a converted row, and refused it. */
export const isOutdated = (error: unknown): boolean =>
  /has format 2, and this release reads format 1/.test(String(error))

/** The whole stack on a simulated clock. Only the table, the queue and Lambda itself are stand-ins. */
export class World {
  readonly time = new Time()
  readonly random: Random
  readonly table: SimulatedTable
  readonly queue: SimulatedQueue
  readonly downstream = new Downstream(this.time)
  readonly objects = new SimulatedObjects()
  readonly user = new User(this)
  readonly invocations: InvocationLog[] = []
  /** The latest lines. */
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
  /** What new invocations run. Setting it is a deploy: those under way run on with the code they have. */
  release: Release
  private readonly working = new Set<InvocationLog>()
  private warm = 0
  private readonly deployed: DeployedPipeline
  private readonly functionTimeoutMs: number

  constructor(private readonly options: WorldOptions) {
    const { seed = 1, functionTimeoutMs = 900_000, sweepEveryMs = 60_000 } = options
    this.random = new Random(seed)
    this.faults = options.faults ?? {}
    this.pipeline = options.pipeline
    this.release = options.release ?? CURRENT
    this.functionTimeoutMs = functionTimeoutMs
    const { settings, options: written } = options.pipeline(this.newProcess('consumer'), this)
    this.deployed = { settings, inputSchema: null, hasDefaultConcurrency: written.concurrency === undefined }
    this.table = new SimulatedTable(this.time, this.random, () => this.faults)
    this.table.logsRequests = options.logsRequests ?? true
    this.queue = new SimulatedQueue(this.time, this.random, () => this.faults, {
      maxConcurrency: settings.concurrency + 10,
      ramps: options.ramps,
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
    return [...this.working]
  }

  /** Consumers' time so far, as Lambda would bill it. */
  get lambdaMs(): number {
    return this.invocations.reduce((ms, { start, end = this.time.now }) => ms + end - start, 0)
  }

  /** One request to the API, in a process of its own. Nothing, if that process died. */
  request(event: object) {
    const { routeKey } = event as { routeKey: string }
    const { statusApi, intakeApi, controlApi } = this.release
    const servedBy = Object.values(ROUTES).find(({ method, path }) => `${method} ${path}` === routeKey)?.servedBy
    const process = this.newProcess(servedBy === 'status' ? 'status' : 'api')
    const services = { ...this.servicesOf(process), retentionMs: this.options.retentionMs ?? 30 * 86_400_000 }
    const api =
      servedBy === 'status'
        ? statusApi({ ...services, fileUrl: async () => null })
        : servedBy === 'intake'
          ? intakeApi({ ...services, checkUrl: async () => {}, s3Access: { read: WHOLE_BUCKET, write: WHOLE_BUCKET } })
          : controlApi(services)
    return Promise.race([api(event as never), process.death]).finally(() => process.kill())
  }

  /** One invocation of the pipeline's trigger, which may die at each await. Nothing, if it did. */
  trigger<T>(handle: (trigger: Trigger) => Promise<T>, kill = 0): Promise<T | undefined> {
    const process = new Process(
      this.time,
      this.random,
      () => ({ ...this.faults, kill }),
      () => this.mishaps++,
    )
    const services = this.servicesOf(process)
    const own = { pipelineName: PIPELINE, pipeline: services.pipelines.get(PIPELINE), retentionMs: 30 * 86_400_000 }
    const handled = handle({ ...services, ...own, deadline: process.clock.now() + 25_000 })
    return Promise.race([handled, process.death.then(() => undefined)]).finally(() => process.kill())
  }

  async sweep(): Promise<void> {
    const process = this.newProcess('sweeper')
    const services = this.servicesOf(process)
    await this.invoke(
      process,
      this.release.sweep({ ...services, deadLetters: services.queue, deadline: process.clock.now() + 55_000 }),
    )
  }

  private async consume(message: Message): Promise<boolean> {
    const { time, functionTimeoutMs } = this
    const { coldStartMs } = this.options
    if (this.warm > 0) this.warm--
    else if (coldStartMs) await time.sleep(coldStartMs)
    const { release } = this
    const process = this.newProcess('consumer')
    const log: InvocationLog = { process, release, start: time.now }
    const id = `invocation ${this.invocations.push(log)}`
    const cancelTimeout = time.after(functionTimeoutMs, () => {
      log.timedOut = true
      process.kill()
    })
    if (this.isConsumerBroken) process.kill()
    const succeeded = await this.invoke(
      process,
      release.consume(message, {
        ...this.servicesOf(process),
        id,
        pipelineName: PIPELINE,
        load: async () => {
          log.ranPipeline = true
          if (process.isAlive) this.working.add(log)
          return release.adopt(this.pipeline(process, this))
        },
        bucket: { put: () => Promise.reject(new Error('The simulation has no bucket')) },
        objects: this.objects.seenFrom(process),
        sendCallback: this.options.sendCallback ?? (async () => {}),
        supervisor: { watch: (_blame, fn) => fn(), allowBlockingUntil: () => {} },
        deadline: process.clock.now() + functionTimeoutMs,
        functionTimeoutMs,
      }),
    )
    cancelTimeout()
    log.end = time.now
    log.died = !succeeded
    this.working.delete(log)
    if (succeeded) this.warm++
    else this.reportDeath({ invocation: id, at: Math.floor(time.now) })
    return succeeded
  }

  private reportDeath(death: Death): void {
    const { reportsDeathsAfterMs } = this.options
    if (reportsDeathsAfterMs === undefined) return
    this.time.after(reportsDeathsAfterMs, () => {
      const process = this.newProcess('sweeper')
      void this.invoke(process, noteDeaths(this.servicesOf(process), PIPELINE, [death]))
    })
  }

  private async invoke(process: Process, work: Promise<void>): Promise<boolean> {
    const { Unavailable } = this.release
    const survived = work.then(
      () => true,
      (error) => {
        if (!(error instanceof Unavailable) && !isOutdated(error)) this.errors.push(error)
        return false
      },
    )
    const succeeded = await Promise.race([survived, process.death.then(() => false)])
    // Lambda freezes whatever a handler leaves behind.
    process.kill()
    return succeeded
  }

  private newProcess(role: Role): Process {
    return new Process(
      this.time,
      this.random,
      () => this.faults,
      () => this.mishaps++,
      role,
    )
  }

  private servicesOf(process: Process) {
    const { Store, Unavailable } = this.release
    return {
      clock: process.clock,
      store: new Store(this.table.seenFrom(process, Unavailable), process.clock),
      queue: this.queue.seenFrom(process),
      pipelines: new Map(this.isDeployed ? [[PIPELINE, this.deployed]] : []),
      telemetry: {
        log: (level: LogLevel, message: string, fields?: Record<string, unknown>) => {
          if (this.logs.push({ level, message, fields }) > 2 * MAX_LOG_LINES) this.logs.splice(0, MAX_LOG_LINES)
        },
        count: (metric: Metric, _pipeline: string, value: number) =>
          void this.metrics.set(metric, (this.metrics.get(metric) ?? 0) + value),
      },
    }
  }
}
