import type { Soon } from '../../model/soon.js'
import type { ItemRecord, Value } from '../../store/journal-row.js'
import type { Store } from '../../store/store.js'
import type { Host, Report, Request, Surroundings } from '../item/host.js'
import type { ItemState } from '../item/state.js'
import { ValueReader } from '../journal/read.js'
import { type Gate, limitKeys } from '../limits/gate.js'
import type { Limiter } from '../limits/limiter.js'
import type { Observer } from '../limits/observer.js'
import type { ActiveJob } from './active-job.js'
import type { Admission, Needs } from './admission.js'
import { NOTE_PATIENCE_MS, type Task } from './slice.js'

/** The share of its own time that a step may lose to being recorded. What the write leaves of it is spent on company. */
const RECORDING_SHARE = 0.02
const MAX_PATIENCE_MS = 250
/** A success whose work is all in recorded steps costs nothing to reach again, so it can wait for the next write. */
const REPLAYABLE_PATIENCE_MS = 400

export interface HostServices {
  readonly store: Store
  readonly limiter: Limiter
  readonly admission: Admission
  readonly observer: Observer
  /** How long a step's value may wait without costing any throughput. */
  freePatienceMs(job: ActiveJob): number
  /** Units were given back to these gates. */
  left(gates: readonly Gate[]): void
}

/** What one running item asks of its worker: permits for its steps, and a journal for their values. */
export class ItemHost implements Host {
  readonly index: number
  readonly inputJson: string
  readonly state: ItemState
  /** Gates that it is the probe of. */
  private readonly probed: Gate[] = []
  /** It gives up its own group's permit when a step names another group. */
  private hasPermit: boolean
  private calls = 0
  private readonly startedAt: number
  private values: ValueReader | undefined

  constructor(
    private readonly services: HostServices,
    private readonly job: ActiveJob,
    readonly around: Surroundings,
    private readonly task: Task,
    /** Its own group's, which it has entered. */
    readonly groupGate: Gate | undefined,
  ) {
    this.index = task.index
    this.inputJson = task.inputJson
    this.state = task.state
    this.hasPermit = groupGate !== undefined
    this.startedAt = around.clock.now()
  }

  probe(gate: Gate): void {
    gate.probe = this
    this.probed.push(gate)
  }

  /** Call when its turn has ended. */
  end(): void {
    for (const gate of this.probed) gate.probe = undefined
    this.givePermitBack()
  }

  request(request: Request): () => void {
    const { limiter, admission } = this.services
    const { job, task } = this
    const named: Needs = request.units
      ? Object.entries(request.units).map(([name, units]) => [limiter.named(name), units])
      : []
    const group = request.kind === 'stretch' ? undefined : this.groupFor(request)
    const needs: Needs = group ? [...named, [group, 1]] : named
    let isAnswered = false
    const release = (): void => {
      if (group && !isAnswered) limiter.release(group)
      isAnswered = true
    }
    const refuse: Request['refuse'] = (why) => {
      release()
      request.refuse(why)
    }
    const withdraw = admission.request({
      job,
      needs,
      caller: this,
      request: group ? { ...request, refuse } : request,
      admit: (now) => {
        isAnswered = true
        if (request.kind === 'stretch') request.admit(() => now)
        else this.admit(request, needs, group, now)
      },
      refused: (_gate, until) => {
        task.heldUntil = until
      },
    })
    return () => {
      withdraw()
      release()
    }
  }

  report(report: Report): number {
    return this.observe(report, [], this.startedAt)
  }

  note(record: ItemRecord): void {
    const { task, state, around } = this
    const isReplayable = record.type === 'end' && record.outcome === 'succeeded' && state.steps.length > 0
    const dated = record.type === 'defer' ? { ...record, since: around.clock.now() } : record
    task.slice.add(task, dated, isReplayable ? REPLAYABLE_PATIENCE_MS : NOTE_PATIENCE_MS)
  }

  record(record: ItemRecord, workMs: number): Promise<void> {
    const { task, job, services } = this
    // Patience counts from the last write, so a step waits half of it on average.
    const spareMs = 2 * (workMs * RECORDING_SHARE - task.slice.journal.writeMs)
    const patienceMs = Math.max(services.freePatienceMs(job), Math.min(MAX_PATIENCE_MS, spareMs))
    return new Promise((resolve, reject) => task.slice.add(task, record, patienceMs, { resolve, reject }))
  }

  keep(json: string): Soon<Value> {
    return this.task.slice.journal.keep(json)
  }

  fetch(value: Value): Soon<string> {
    if (typeof value === 'string') return value
    const { journal } = this.task.slice
    this.values ??= new ValueReader(this.services.store, journal.id)
    return this.values.read(value).catch(journal.failWith)
  }

  /** The group whose permit the call needs for itself: the one it names, or the item's own if that was given up. */
  private groupFor({ group }: Request): Gate | undefined {
    const { groupGate } = this
    if (!groupGate || (group === undefined && this.hasPermit)) return undefined
    // Two items that each held one group and waited for the other's would wait for ever.
    if (this.calls === 0) this.givePermitBack()
    return this.services.limiter.acquire(group === undefined ? groupGate.key : limitKeys.group(group))
  }

  private admit(request: Request, needs: Needs, group: Gate | undefined, now: number): void {
    const { limiter, left } = this.services
    for (const [gate, units] of needs) gate.enter(units, now)
    this.calls++
    this.job.served(now)
    request.admit((report) => {
      const gates = needs.map(([gate]) => gate)
      const named = group ? gates.slice(0, -1) : gates
      // Before the permits go back, so that nothing slips in ahead of a hold.
      const retryAt = this.observe(report, named.length > 0 ? named : gates, now)
      this.calls--
      for (const [name, spent] of Object.entries(report.spent ?? {})) {
        const more = spent - (request.units?.[name] ?? 0)
        if (more !== 0) limiter.named(name).correct(more, now, this.around.clock.now())
      }
      for (const [gate, units] of needs) gate.leave(units)
      if (group) limiter.release(group)
      if (gates.length > 0) left(gates)
      return retryAt
    })
  }

  private observe(report: Report, own: readonly Gate[], startedAt: number): number {
    const gates = own.length > 0 ? own : [this.groupGate ?? this.job.gate]
    const item = (): string => `${this.job.id.slice(-4)}${this.index}`
    return this.services.observer.observe(report, { gates, startedAt, caller: this, item })
  }

  private givePermitBack(): void {
    if (!this.hasPermit || !this.groupGate) return
    this.hasPermit = false
    this.groupGate.leave(1)
    this.services.left([this.groupGate])
  }
}
