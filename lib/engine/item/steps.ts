import { isPermanent, PermanentError } from '../../model/errors.js'
import { MAX_ITEM_STEPS } from '../../model/shapes.js'
import type { Soon } from '../../model/soon.js'
import { formatCount } from '../../model/units.js'
import type { Value } from '../../store/journal-row.js'
import { joinBatch } from './batches.js'
import { Call, type CallResult, type Work } from './call.js'
import { asPermanent, describeFailure, type Failure, revive } from './errors.js'
import type { Host, Request } from './host.js'
import type { ItemLog } from './log.js'
import { isThrottling, mayDefer } from './report.js'
import { CallContext } from './step-context.js'
import { type StepCall, type StepSpec, specOf } from './step-spec.js'
import { fromJson, toJson } from './values.js'

/** What the code that awaits a step is given. Nothing, when that code must not go on in this worker. */
export type StepResult = { readonly value: unknown } | Failure | undefined

type Done = (result: StepResult) => void
type Refusal = Parameters<Request['refuse']>[0]

/**
 * The steps of one attempt: replays those that are recorded, and runs and records the rest. It passes callbacks, since
 * the supervisor has to track every promise, and that was most of what a step cost.
 */
export class Steps {
  /** The steps met so far that have an undo. Of the others, only the names are kept. */
  readonly undoable = new Map<string, StepSpec>()
  /** The newest step's value, which is often the item's result too. */
  last: { readonly name: string; readonly json: string | undefined } | undefined
  /** Time spent outside steps, which a replay will spend again. */
  stretchMs = 0
  private readonly names = new Set<string>()
  private readonly working = new Map<string, Work>()
  /** Steps that have started, and may yet be recorded. */
  private unrecorded = 0
  /** Withdraws each request to go on after a step that has no answer yet. */
  private stretchRequests: Set<() => void> | undefined
  private isCutOff = false
  private wasRefused = false

  constructor(
    private readonly host: Host,
    private readonly log: ItemLog,
    private readonly blame: (error: unknown) => void,
  ) {}

  /** Some step wants to start, and none is running. */
  get isWaiting(): boolean {
    for (const work of this.working.values()) if (!work.isWaiting) return false
    return this.working.size > 0
  }

  get current(): string | undefined {
    return this.working.size === 1 ? this.working.keys().next().value : undefined
  }

  cutOff(reason: unknown): void {
    this.isCutOff = true
    for (const work of this.working.values()) work.abort(reason)
    for (const withdraw of this.stretchRequests ?? []) withdraw()
  }

  /** Calls `done` once, and perhaps before it returns. */
  perform(call: StepCall, done: Done): void {
    const { name } = call
    const { state, around } = this.host
    let spec: StepSpec
    try {
      spec = specOf(call, around)
      if (this.names.has(name)) throw new Error(`The step name "${name}" is used twice in one attempt`)
    } catch (error) {
      done({ error: asPermanent(error) })
      return
    }
    this.names.add(name)
    if (spec.undo) this.undoable.set(name, spec)
    const goOn: Done = (result) => this.goOn(name, result, done)
    const recorded = state.stepNamed(name)
    const threw = state.threw.find((step) => step.name === name)
    if (recorded) this.replay(name, recorded.value, goOn)
    else if (threw) goOn({ error: revive(threw.error, threw.permanent), isReported: true })
    else if (state.steps.length + this.unrecorded < MAX_ITEM_STEPS) this.run(call, spec, goOn)
    else {
      // Not the step's own error, which a loop could catch.
      const most = formatCount(MAX_ITEM_STEPS)
      this.blame(new PermanentError(`An item may record at most ${most} steps. Do more in each, or split the item.`))
      done(undefined)
    }
  }

  /** So that the next worker replays the failure, and does not run the step twice in one attempt. */
  keepFailure(name: string, error: unknown): void {
    const { state, index, around } = this.host
    if (isThrottling(error, around.clock.now()) && mayDefer(error, around.pipeline.settings.maxAttempts)) return
    if (state.stepNamed(name) || state.threw.some((step) => step.name === name)) return
    this.host.note({
      type: 'threw',
      index,
      name,
      error: describeFailure({ error }),
      ...(isPermanent(error) && { permanent: true }),
    })
  }

  private replay(name: string, value: Value | undefined, done: Done): void {
    if (value === undefined) done({ value: undefined })
    else
      whenReady(
        () => this.host.fetch(value),
        (json) => done(this.valueOf(name, json)),
        done,
      )
  }

  private run(call: StepCall, spec: StepSpec, done: Done): void {
    const { host, log, blame } = this
    const { name } = call
    const settle: Done = (result) => {
      this.unrecorded--
      done(result)
    }
    const ended = (result: CallResult): void => {
      this.working.delete(name)
      if (result.kind === 'returned') this.record(name, spec, result, settle)
      // A step that awaits one that was refused is stuck through no fault of its own.
      else if (result.kind === 'timedOut' && this.wasRefused) settle(undefined)
      else if ('error' in result) settle({ error: result.error, retryAt: result.retryAt, isReported: true })
      else settle(this.refused(result.kind, spec.timeoutMs))
    }
    const work =
      'fn' in call
        ? new Call(host, {
            kind: 'step',
            name,
            units: spec.units,
            group: spec.group,
            timeoutMs: spec.timeoutMs,
            fn: (running) => call.fn.call(undefined, new CallContext(running, host, 'step', name)),
            blame,
            print: log.print,
            done: ended,
          })
        : joinBatch(call.batch, { host, log, step: name, input: call.input, done: ended })
    this.unrecorded++
    this.working.set(name, work)
    work.start()
  }

  private record(name: string, { undo }: StepSpec, result: { value: unknown; workMs: number }, done: Done): void {
    const { host } = this
    let json: string | undefined
    try {
      json = toJson(result.value, name, host.around)
    } catch (error) {
      done({ error })
      return
    }
    const write = (value: Value | undefined): void =>
      whenReady(
        () => host.record({ type: 'step', index: host.index, name, value, undoable: undo && true }, result.workMs),
        () => done(this.valueOf(name, json)),
        done,
      )
    whenReady(() => (json === undefined ? undefined : host.keep(json)), write, done)
  }

  private valueOf(name: string, json: string | undefined): StepResult {
    this.last = { name, json }
    return { value: fromJson(json) }
  }

  /** The code after a step needs time too, which this worker may not have. */
  private goOn(name: string, result: StepResult, done: Done): void {
    if (!result || this.isCutOff) {
      done(result)
      return
    }
    const { timeoutMs } = this.host.around.pipeline.settings
    let isAnswered = false
    const answer = (why?: Refusal): void => {
      if (isAnswered) return
      isAnswered = true
      this.stretchRequests?.delete(cancel)
      if (why && 'error' in result) this.keepFailure(name, result.error)
      done(why ? (this.isCutOff ? result : this.refused(why, timeoutMs)) : result)
    }
    const cancel = (): void => {
      withdraw()
      answer('notNow')
    }
    const withdraw = this.host.request({ kind: 'stretch', timeoutMs, admit: () => answer(), refuse: answer })
    if (isAnswered) return
    this.stretchRequests ??= new Set()
    this.stretchRequests.add(cancel)
  }

  private refused(why: Refusal, timeoutMs: number): StepResult {
    this.wasRefused = true
    const { longestStepMs } = this.host.around
    if (why === 'notNow' || this.stretchMs + timeoutMs <= longestStepMs + 1000) return undefined
    // Another worker would replay the same code, and run out of time in the same place.
    const message =
      `The code outside steps took ${this.stretchMs} ms, which leaves no worker the ${timeoutMs} ms it needs to go on. ` +
      'Move that work into steps, or raise workerTimeout.'
    return { error: new PermanentError(message) }
  }
}

/** If the journal cannot be reached, the worker already knows, and the item is not at fault: the step gets no result. */
function whenReady<T>(ask: () => Soon<T>, use: (answer: T) => void, done: Done): void {
  let answer: Soon<T>
  try {
    answer = ask()
  } catch {
    done(undefined)
    return
  }
  if (answer instanceof Promise) answer.then(use, () => done(undefined))
  else use(answer)
}
