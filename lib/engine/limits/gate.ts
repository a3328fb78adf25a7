import type { Clock } from '../../model/clock.js'
import type { NamedLimit } from '../../model/settings.js'
import type { LimitState, Outage } from '../../store/ledger-row.js'
import { digest } from '../ids.js'
import { MAX_IDLE_MS } from '../timing.js'
import { heldUntil, levelOf, outageIn } from './feedback.js'
import { Pace } from './pace.js'
import { Quota } from './quota.js'
import type { Bid, Rule } from './rule.js'
import { Semaphore } from './semaphore.js'

/** How the ledger names each limit. A group's name comes from an input, so only its hash is stored. */
export const limitKeys = {
  pipeline: 'p',
  job: (jobId: string): string => `j:${jobId}`,
  named: (name: string): string => `l:${name}`,
  group: (name: string): string => `g:${digest(name).slice(0, 10)}`,
}

export const isGroupKey = (key: string): boolean => key.startsWith('g:')
export const isJobKey = (key: string): boolean => key.startsWith('j:')

/** There is no bound on how many groups and jobs there are, so the ledger keeps only those in use. */
export const isSpillable = (key: string): boolean => isGroupKey(key) || isJobKey(key)

export type Edit = (state: LimitState) => LimitState

/** One worker's side of one limit. A caller asks it for units, and is told "now" or "not before". */
export class Gate {
  limit: NamedLimit = {}
  /** Units that running calls hold. */
  used = 0
  /** The most that were in use since the last bid. */
  peak = 0
  /** Jobs, lanes and calls that keep a reference to it. */
  users = 0
  /** When a caller last found it closed. */
  blockedAt = 0
  /** The ledger's, with this worker's edits since. Unset until it is known. */
  state: LimitState | undefined
  /** The one item that may pass during an outage. */
  probe: object | undefined
  semaphore: Semaphore | undefined
  pace: Pace | undefined
  private rules: Rule[] = []
  private quota: Quota | undefined
  private edits: Edit[] = []
  private mayProbe = false

  constructor(
    private readonly clock: Clock,
    readonly key: string,
    limit: NamedLimit,
  ) {
    this.setLimit(limit)
  }

  /** Of a named limit. */
  get name(): string | undefined {
    return this.key.startsWith('l:') ? this.key.slice(2) : undefined
  }

  get hasRules(): boolean {
    return this.rules.length > 0
  }

  get hasEdits(): boolean {
    return this.edits.length > 0
  }

  /** Says whether it changed. A new kind of limit is one more `Rule` here. */
  setLimit(limit: NamedLimit): boolean {
    const differs = (field: keyof NamedLimit): boolean =>
      JSON.stringify(limit[field]) !== JSON.stringify(this.limit[field])
    const isChanged = differs('concurrency') || differs('rate') || differs('quota')
    const level = (): number => levelOf(this.state ?? {}, this.limit)
    const capacity = (): number => Math.max(1, Math.floor((this.limit.concurrency ?? 0) * level()))
    const { concurrency, rate, quota } = limit
    this.semaphore = concurrency === undefined ? undefined : (this.semaphore ?? new Semaphore(this, capacity))
    if (differs('rate')) this.pace = rate && new Pace(this.clock, rate, isSpillable(this.key) ? undefined : level)
    if (differs('quota')) this.quota = quota && new Quota(quota)
    this.rules = [this.semaphore, this.quota, this.pace].filter((rule) => rule !== undefined)
    this.limit = limit
    return isChanged
  }

  outage(now: number): Outage | undefined {
    return this.state && outageIn(this.state, now)
  }

  /** As `opensAt`, for a Retry-After and an outage alone. */
  holdEndsAt(now: number, caller?: object): number {
    if (!this.state) return Infinity
    const outage = caller && caller === this.probe ? undefined : outageIn(this.state, now)
    const at = Math.max(heldUntil(this.state), outage ? Math.min(outage.probeAt, outage.until) : 0)
    // Only an item that is about to start, and so is no caller yet, can become the probe.
    return at > now || !outage || (!caller && this.mayProbe && !this.probe) ? at : Infinity
  }

  /** Quick where there is no hold, as every step asks. */
  isHeld(caller: object): boolean {
    const { clock } = this
    return (this.state?.hold ?? this.state?.outage) !== undefined && this.holdEndsAt(clock.now(), caller) > clock.now()
  }

  /** `now` or earlier if it is open. Infinity if it waits for a permit to come free, or for the ledger. */
  opensAt(units: number, now: number, caller?: object): number {
    let at = this.holdEndsAt(now, caller)
    for (const rule of this.rules) at = laterOf(at, rule.opensAt(units, now), now)
    if (at > now) this.blockedAt = now
    return at
  }

  /** Closed for longer than a worker would wait, so not worth leasing anything for. */
  isFar(units: number, now: number): boolean {
    return isFarOff(this.opensAt(units, now), now)
  }

  /** When another bid could help a caller that waits. */
  nextBidAt(units: number, now: number): number {
    if (!this.state) return now
    const outage = this.outage(now)
    const probeAt = outage && !this.mayProbe && !outage.prober ? outage.probeAt - MAX_IDLE_MS : Infinity
    const heldAt = this.holdEndsAt(now) === Infinity ? 0 : this.holdEndsAt(now) - MAX_IDLE_MS
    let at = probeAt
    let isBehindClosed = false
    for (const rule of this.rules) {
      // A rule leases nothing for callers that an earlier one holds back, so asking it again at once is of no use.
      const own = rule.nextBidAt(units, now)
      if (own > now || !isBehindClosed) at = Math.min(at, own)
      isBehindClosed ||= rule.opensAt(units, now) > now
    }
    return Math.max(heldAt, at)
  }

  enter(units: number, now: number): void {
    for (const rule of this.rules) rule.take(units, now)
    this.used += units
    this.peak = Math.max(this.peak, this.used)
  }

  leave(units: number): void {
    this.used -= units
  }

  correct(more: number, startedAt: number, now: number): void {
    for (const rule of this.rules) rule.correct?.(more, startedAt, now)
  }

  /** Applies it here at once, and to the ledger with the next write. Says whether it changed anything. */
  edit(edit: Edit): boolean {
    const before = this.state ?? {}
    const state = edit(before)
    if (state === before) return false
    this.mayProbe &&= state.outage?.prober !== undefined
    this.state &&= state
    this.edits.push(edit)
    return true
  }

  /** The ledger's state with this worker's edits, for a bid to go on from. */
  merge(stored: LimitState, settled: Bid['settled'], insist: Bid['insist']): LimitState {
    const { length } = this.edits
    settled((wasWritten) => {
      if (wasWritten) this.edits = this.edits.slice(length)
    })
    this.state = this.edits.reduce((state, edit) => edit(state), stored)
    // Other workers go on calling until they read of these, so they cannot wait for the next write.
    if (heldUntil(this.state) !== heldUntil(stored) || this.state.outage !== stored.outage) insist()
    return { ...this.state }
  }

  bid(bid: Bid, isAlive: (worker: string) => boolean): void {
    this.bidForProbe(bid, isAlive)
    for (const rule of this.rules) rule.bid(bid)
    bid.settled(() => {
      this.peak = this.used
    })
  }

  private bidForProbe({ state, now, worker, waiting, insist, settled }: Bid, isAlive: (id: string) => boolean): void {
    const outage = outageIn(state, now)
    const isMine = outage?.prober === worker
    const isFree = isMine || !outage?.prober || !isAlive(outage.prober)
    const isTaken = outage !== undefined && isFree && (waiting > 0 || this.probe !== undefined)
    this.mayProbe = isMine && isTaken
    if (!outage || isTaken === isMine) return
    state.outage = { ...outage, prober: isTaken ? worker : undefined }
    insist()
    settled((wasWritten) => {
      if (!wasWritten || !this.state?.outage || this.state.outage.probes !== outage.probes) return
      this.state = { ...this.state, outage: { ...this.state.outage, prober: isTaken ? worker : undefined } }
      this.mayProbe = isTaken
    })
  }
}

export const isFarOff = (time: number, now: number): boolean => time > now + MAX_IDLE_MS && time < Infinity

/** A known time to wait for says more than an unknown one. */
export function laterOf(a: number, b: number, now: number): number {
  const [first, last] = a < b ? [a, b] : [b, a]
  return last === Infinity && first > now ? first : last
}
