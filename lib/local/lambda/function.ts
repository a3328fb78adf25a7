import { randomBytes, randomUUID } from 'node:crypto'
import type { FunctionSpec } from '../template/deployment.js'
import { type Lineage, MAX_CHAIN } from './lineage.js'
import { RuntimeApi } from './runtime-api.js'
import { type Death, InvocationError, Sandbox, type Site } from './sandbox.js'

/** For an event and for a response. */
export const MAX_PAYLOAD_BYTES = 6 * 1024 * 1024

/** A frozen process that is not needed for this long gives its memory back, unless it is the last. */
const KEEP_SPARE_MS = 60_000

/** Who signed a call to AWS. */
export interface Caller {
  readonly spec: FunctionSpec
  readonly lineage: Lineage
}

export interface Killed {
  readonly function: string
  readonly cause: Death
}

interface Slot {
  readonly sandbox: Sandbox
  /** What the process was started with. */
  readonly spec: FunctionSpec
  readonly accessKey: string
  /** Set during an invocation. */
  lineage?: Lineage
  retirement?: NodeJS.Timeout
}

/** A Lambda function: a process for each concurrent invocation, frozen between events and used again. */
export class LocalFunction {
  spec: FunctionSpec
  readonly killed: Killed[] = []
  readonly #site: Site
  /** Starts the access key of each process, so that a presigned URL outlives the process that made it. */
  readonly #keyPrefix = `LOCAL${randomBytes(12).toString('hex').toUpperCase()}`
  readonly #slots = new Map<string, Slot>()
  readonly #idle: Slot[] = []
  readonly #waiting: { resolve(slot: Slot): void; reject(error: unknown): void }[] = []
  #started = 0
  #starting = 0
  #isQueued = false
  #isClosed = false

  constructor(spec: FunctionSpec, site: Site) {
    this.spec = spec
    this.#site = site
  }

  /** Takes and gives JSON. `lineage` is that of the message which led here. Rejects with `Throttled` at the quota. */
  async invoke(event: string, lineage: Lineage = {}): Promise<string> {
    const giveBack = this.#site.quota.take(this.spec)
    const requestId = randomUUID()
    try {
      const chain = (lineage[this.spec.name] ?? 0) + 1
      if (chain > MAX_CHAIN && !this.spec.allowsLoops) {
        throw new InvocationError(`it was dropped as a loop, after a chain of ${MAX_CHAIN} invocations`)
      }
      checkSize('event', event)
      return checkSize('response', await this.#run(requestId, event, { ...lineage, [this.spec.name]: chain }))
    } catch (error) {
      if (error instanceof InvocationError && !this.#isClosed) this.#report(requestId, error)
      throw error
    } finally {
      giveBack()
    }
  }

  callerWith(accessKey: string): Caller | undefined {
    if (!accessKey.startsWith(this.#keyPrefix)) return undefined
    return { spec: this.spec, lineage: this.#slots.get(accessKey)?.lineage ?? {} }
  }

  processes(): { pid: number; isRunning: boolean }[] {
    return [...this.#slots.values()].flatMap(({ sandbox: { pid }, lineage }) =>
      pid ? [{ pid, isRunning: lineage !== undefined }] : [],
    )
  }

  /** As on AWS, running invocations go on to their end, and every later one gets the new code. */
  replace(spec: FunctionSpec): void {
    this.spec = spec
    for (const slot of [...this.#idle]) this.#retire(slot)
  }

  /** Of the present code, and of older code that still runs. */
  codeFolders(): string[] {
    return [this, ...this.#slots.values()].map(({ spec }) => spec.codeFolder)
  }

  close(): void {
    this.#isClosed = true
    for (const { reject } of this.#waiting.splice(0)) reject(stopping())
    for (const { sandbox } of this.#slots.values()) sandbox.kill(stopping().message)
  }

  async #run(requestId: string, event: string, lineage: Lineage): Promise<string> {
    const slot = await this.#acquire()
    slot.lineage = lineage
    try {
      return await slot.sandbox.invoke(requestId, event)
    } finally {
      slot.lineage = undefined
      this.#release(slot)
    }
  }

  async #acquire(): Promise<Slot> {
    if (this.#isClosed) throw stopping()
    const warm = this.#idle.pop()
    clearTimeout(warm?.retirement)
    if (warm) return warm
    return new Promise((resolve, reject) => {
      this.#waiting.push({ resolve, reject })
      this.#grow()
    })
  }

  /** Whoever has waited longest takes the next free process, be it new or warm. */
  #release(slot: Slot): void {
    if (slot.spec !== this.spec) this.#retire(slot)
    if (!slot.sandbox.isUsable) return
    const next = this.#waiting.shift()
    if (next) next.resolve(slot)
    else this.#park(slot)
  }

  #park(slot: Slot): void {
    slot.sandbox.freeze()
    this.#idle.push(slot)
    slot.retirement = setTimeout(() => {
      if (this.#idle.length > 1) this.#retire(slot)
    }, KEEP_SPARE_MS).unref()
  }

  /** Holds one place in the queue at a time, so that forty new workers do not keep the API from starting. */
  #grow(): void {
    const isShort = (): boolean => this.#starting < this.#waiting.length
    if (this.#isQueued || !isShort()) return
    this.#isQueued = true
    this.#site.coldStarts.enqueue(async () => {
      this.#isQueued = false
      if (isShort()) await this.#coldStart()
    })
  }

  async #coldStart(): Promise<void> {
    this.#starting++
    this.#grow()
    this.#site.meter.usageOf(this.spec).coldStarts++
    try {
      const accessKey = `${this.#keyPrefix}${this.#started++}`
      const runtimeApi = this.#site.runtimeClient ? await RuntimeApi.open() : undefined
      if (this.#isClosed) return await runtimeApi?.close()
      const slot: Slot = {
        sandbox: new Sandbox(this.spec, this.#site, accessKey, runtimeApi),
        spec: this.spec,
        accessKey,
      }
      this.#slots.set(accessKey, slot)
      void slot.sandbox.exited.then(() => this.#forget(slot))
      await slot.sandbox.started()
      this.#release(slot)
    } catch (error) {
      this.#waiting.shift()?.reject(error)
    } finally {
      this.#starting--
      this.#grow()
    }
  }

  #retire(slot: Slot): void {
    this.#forget(slot)
    slot.sandbox.kill()
  }

  #forget(slot: Slot): void {
    clearTimeout(slot.retirement)
    this.#slots.delete(slot.accessKey)
    if (this.#idle.includes(slot)) this.#idle.splice(this.#idle.indexOf(slot), 1)
  }

  #report(requestId: string, { death, message }: InvocationError): void {
    const { label } = this.spec
    this.#site.logs.warn(`An invocation of ${label} ${death ? 'was killed' : 'failed'}: ${message}`)
    if (!death) return
    this.killed.push({ function: label, cause: death })
    this.#site.onDeath(this.spec, requestId, death)
  }
}

const stopping = (): InvocationError => new InvocationError('the local stack is stopping')

function checkSize(what: 'event' | 'response', payload: string): string {
  const bytes = Buffer.byteLength(payload)
  if (bytes <= MAX_PAYLOAD_BYTES) return payload
  throw new InvocationError(`its ${what} of ${bytes} bytes is over Lambda's limit of ${MAX_PAYLOAD_BYTES}`)
}
