import type { Logs } from '../logs.js'
import type { Meter } from '../meter.js'
import type { Child, Processes } from '../processes.js'
import type { FunctionSpec } from '../template/deployment.js'
import type { ColdStarts } from './cold-starts.js'
import { type Installation, launchOf } from './launch.js'
import { MEMORY_CHECK_MS, memoryMbOf } from './memory.js'
import type { InvokeMessage, RuntimeMessage } from './protocol.js'
import type { ConcurrencyQuota } from './quota.js'
import type { RuntimeApi } from './runtime-api.js'

/** Lambda gives loading this long, and then tries again within the function's own timeout. */
const INIT_MS = 10_000

/** What all sandboxes of a stack share. */
export interface Site extends Installation {
  readonly quota: ConcurrencyQuota
  readonly processes: Processes
  readonly coldStarts: ColdStarts
  readonly meter: Meter
  readonly logs: Logs
  onDeath(spec: FunctionSpec, requestId: string, death: Death): void
}

export type Death = 'timeout' | 'memory' | 'exit'

/** An invocation that gave no response. `death` is set if it took its process along. */
export class InvocationError extends Error {
  override name = 'InvocationError'
  readonly death: Death | undefined

  constructor(message: string, death?: Death) {
    super(message)
    this.death = death
  }
}

/** One process of a function. It takes one event at a time, and dies at its timeout or past its memory size. */
export class Sandbox {
  readonly exited: Promise<void>
  readonly #spec: FunctionSpec
  readonly #site: Site
  readonly #child: Child
  readonly #runtimeApi: RuntimeApi | undefined
  #waiting: { resolve(payload: string): void; reject(error: Error): void } | undefined
  #end: InvocationError | undefined

  constructor(spec: FunctionSpec, site: Site, accessKey: string, runtimeApi?: RuntimeApi) {
    this.#spec = spec
    this.#site = site
    this.#runtimeApi = runtimeApi
    runtimeApi?.onMessage((message) => this.#receive(message))
    this.#child = site.processes.start(launchOf(spec, site, accessKey, runtimeApi), {
      onLine: (line) => site.logs.fromFunction(spec.label, line),
      onMessage: (message) => this.#receive(message as RuntimeMessage | null),
    })
    this.exited = this.#child.ended.then((how) => {
      this.#end ??= new InvocationError(`its process ${how}`, 'exit')
      this.#waiting?.reject(this.#end)
      return runtimeApi?.close()
    })
  }

  get pid(): number | undefined {
    return this.#child.pid
  }

  get isUsable(): boolean {
    return this.#end === undefined
  }

  /** Resolves once the handler is loaded. */
  async started(): Promise<void> {
    await this.#answer(INIT_MS + this.#spec.timeoutMs)
  }

  /** Takes and gives JSON. */
  async invoke(requestId: string, event: string): Promise<string> {
    const { arn, timeoutMs } = this.#spec
    const startedAt = performance.now()
    const message: InvokeMessage = {
      requestId,
      functionArn: arn,
      deadline: Date.now() + timeoutMs,
      event,
    }
    const watch = setInterval(() => void this.#checkMemory(), MEMORY_CHECK_MS)
    this.#child.signal('SIGCONT')
    const channel = this.#runtimeApi ?? this.#child
    channel.send(message)
    try {
      const payload = await this.#answer(timeoutMs)
      if (process.platform === 'linux') await this.#checkMemory()
      if (this.#end?.death === 'memory') throw this.#end
      return payload
    } finally {
      clearInterval(watch)
      const usage = this.#site.meter.usageOf(this.#spec)
      usage.invocations++
      usage.milliseconds += Math.ceil(performance.now() - startedAt)
    }
  }

  freeze(): void {
    this.#child.signal('SIGSTOP')
  }

  kill(reason = 'it was no longer needed', death: Death = 'exit'): void {
    this.#end ??= new InvocationError(reason, death)
    this.#child.signal('SIGKILL')
  }

  async #answer(timeoutMs: number): Promise<string> {
    if (this.#end) throw this.#end
    const timer = setTimeout(() => this.kill(`it reached its timeout of ${timeoutMs / 1000} s`, 'timeout'), timeoutMs)
    try {
      return await new Promise((resolve, reject) => {
        this.#waiting = { resolve, reject }
      })
    } finally {
      clearTimeout(timer)
      this.#waiting = undefined
    }
  }

  #receive(message: RuntimeMessage | null): void {
    if (message?.lambda === 'ready') this.#waiting?.resolve('')
    if (message?.lambda === 'response') this.#waiting?.resolve(message.payload)
    if (message?.lambda === 'error') this.#waiting?.reject(new InvocationError(message.message))
  }

  async #checkMemory(): Promise<void> {
    const usedMb = this.pid ? await memoryMbOf(this.pid) : 0
    const usage = this.#site.meter.usageOf(this.#spec)
    usage.peakMemoryMb = Math.max(usage.peakMemoryMb, usedMb)
    if (usedMb > this.#spec.memoryMb) this.kill(`it passed its memory size of ${this.#spec.memoryMb} MB`, 'memory')
  }
}
