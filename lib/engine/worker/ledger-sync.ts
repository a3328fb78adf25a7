import type { Lease as LeaseRow, Ledger } from '../../store/ledger-row.js'
import type { Gate } from '../limits/gate.js'
import type { Demands, Limiter } from '../limits/limiter.js'
import { Loop } from '../loop.js'
import type { Invocation } from '../ports.js'
import { answerCall, dropLost, hasVacancy, planCalls } from '../roster/calls.js'
import { sendCalls } from '../roster/update.js'
import { isHopeless } from '../setbacks.js'
import { crowding, pollMs, WorkerLost } from '../timing.js'
import { freshUntil, type Lease } from './lease.js'

/** How soon a new job, a hold or a rival's wish is seen. */
const POLL_MS = 400
/** The least time between two rounds. */
const GAP_MS = 20

export interface LedgerEvents {
  demands(): Demands
  isStaying(): boolean
  /** Adds the worker's own news to a ledger that has its bids. Says whether that must be written. */
  amend(ledger: Ledger, old: LeaseRow | undefined, onWritten: (fn: () => void) => void): boolean
  lost(count: number): void
  /** Gates may have opened, or the agenda may have news. */
  changed(): void
  fail(error: unknown): void
}

/** One reading of the ledger, changed as this worker would have it. */
interface Draft {
  readonly ledger: Ledger
  readonly mustWrite: boolean
  settle(wasWritten: boolean): void
}

/** Keeps a worker's lease in its pipeline's ledger: renews it, bids for permits, and calls other workers. */
export class LedgerSync {
  private readonly loop: Loop
  private readonly sending = new Set<Promise<void>>()
  private stamp = 0
  /** The row as this worker wrote it, which saves a read while it is the only writer. */
  private written: string | undefined
  private leadMs = 30
  private demands: Demands = new Map()

  constructor(
    private readonly invocation: Invocation,
    private readonly parts: { readonly id: string; readonly lease: Lease; readonly limiter: Limiter },
    /** As last seen. */
    public ledger: Ledger,
    private readonly events: LedgerEvents,
  ) {
    this.loop = new Loop(invocation.clock, () => this.round(), events.fail)
  }

  private get workers(): number {
    return Object.keys(this.ledger.workers).length
  }

  /** Answers the message that began this invocation, and says whether the pipeline has use for one more worker. */
  async join(): Promise<boolean> {
    const { id } = this.parts
    await this.change(this.ledger, (ledger, now) => {
      if (ledger.workers[id]) return this.bid(ledger, now)
      const before = JSON.stringify(ledger)
      answerCall(ledger, now)
      if (hasVacancy(ledger, now) && !isHopeless(ledger.setbacks)) return this.bid(ledger, now)
      return { ledger, mustWrite: JSON.stringify(ledger) !== before, settle: () => {} }
    })
    if (id in this.ledger.workers) this.loop.wakeBy(this.invocation.clock.now() + POLL_MS, 0)
    return id in this.ledger.workers
  }

  wake(): void {
    this.loop.wake(GAP_MS * crowding(this.workers))
  }

  /** A caller found the gate closed. Goes to the ledger only when asking again could help. */
  need(gate: Gate, units: number): void {
    const now = this.invocation.clock.now()
    // Only those who hold a permit or are next for one hurry, so a small limit is quick however large the crowd.
    const rivals = Math.min(this.workers, gate.limit.concurrency ?? Infinity)
    this.loop.wakeBy(gate.nextBidAt(units, now), this.stamp > 1 ? GAP_MS * crowding(rivals) : 0)
  }

  /** Hands on a permit that a rival is waiting for. */
  left({ semaphore, limit }: Gate): void {
    if (semaphore?.isOwing) this.loop.wake(GAP_MS * crowding(Math.min(this.workers, limit.concurrency ?? 1)))
  }

  /** Call once nothing is running. A worker that has failed leaves its lease as run out, so that its jobs are recovered. */
  async leave(hasFailed: boolean): Promise<void> {
    const { id } = this.parts
    await this.loop.stop()
    await this.change(this.guess(), (ledger, now) => {
      if (!ledger.workers[id]) return { ledger, mustWrite: false, settle: () => {} }
      const draft = this.bid(ledger, now, true)
      if (hasFailed) ledger.workers[id] = { expires: 0, stamp: this.stamp, turn: 0, shares: {} }
      else delete ledger.workers[id]
      return { ...draft, mustWrite: true }
    })
  }

  /** Lambda freezes whatever is still in flight when the handler returns. */
  async allSent(): Promise<void> {
    await Promise.all(this.sending)
  }

  private guess(): Ledger | undefined {
    return this.written === undefined ? undefined : JSON.parse(this.written)
  }

  private async round(): Promise<number> {
    const { clock } = this.invocation
    await this.change(this.guess(), (ledger, now) => {
      if (!ledger.workers[this.parts.id]) throw new WorkerLost('Its lease ran out before it could renew it')
      return this.bid(ledger, now)
    })
    this.events.changed()
    const now = clock.now()
    for (const [gate, { waiting, least, isAhead }] of this.demands)
      if (waiting > 0 && !isAhead && !gate.isFar(least, now)) this.need(gate, least)
    return pollMs(POLL_MS, this.workers)
  }

  private bid(ledger: Ledger, now: number, isLast = false): Draft {
    const { id, lease, limiter } = this.parts
    const { events } = this
    const old = ledger.workers[id]
    // Its own lease stands for as long as nobody else has dropped it.
    if (old) old.expires = Math.max(old.expires, now)
    const lost = isLast ? 0 : dropLost(ledger, now)
    this.demands = isLast ? new Map() : events.demands()
    const round = limiter.bid(ledger, this.demands, this.leadMs, events.isStaying() && !isLast)
    const expires = lease.nextExpiry(now, Object.keys(ledger.workers).length)
    const mine: LeaseRow = { ...round.lease, expires, stamp: ++this.stamp }
    const onWritten: (() => void)[] = []
    ledger.workers[id] = mine
    const hasNews = events.amend(ledger, old, (fn) => onWritten.push(fn))
    return {
      ledger,
      mustWrite: round.mustWrite || hasNews || lost > 0 || lease.isRenewalDue(expires, now),
      settle: (wasWritten) => {
        round.settle(wasWritten)
        if (!wasWritten && old) ledger.workers[id] = old
        for (const fn of wasWritten ? onWritten : []) fn()
        if (lost > 0) events.lost(lost)
        lease.renewed(
          wasWritten ? expires : undefined,
          freshUntil(now, this.invocation.clock.now(), pollMs(POLL_MS, this.workers)),
        )
      },
    }
  }

  /** Reads the ledger unless there is a `guess`, and writes the draft that `edit` makes of it if that is called for. */
  private async change(guess: Ledger | undefined, edit: (ledger: Ledger, now: number) => Draft): Promise<void> {
    const { store, clock, pipelineName } = this.invocation
    const { id } = this.parts
    let unsure: { readonly stamp: number; settle(): void } | undefined
    const isJustRead = guess === this.ledger
    const round = async (isFirst: boolean): Promise<true | undefined> => {
      const isGuess = isFirst && guess !== undefined
      const ledger = isGuess ? guess : ((await store.ledgers.get(pipelineName)) as Ledger)
      // A write that seemed to lose may have happened, and what it spent must not be spent twice.
      if (unsure && ledger.workers[id]?.stamp === unsure.stamp) unsure.settle()
      unsure = undefined
      const now = clock.now()
      const { version } = ledger
      const draft = edit(ledger, now)
      const calls = JSON.stringify(ledger.calls)
      const delays = planCalls(ledger, now)
      const settle = (wasWritten: boolean): true => {
        this.ledger = ledger
        this.written = wasWritten && this.workers === 1 ? JSON.stringify(ledger) : undefined
        draft.settle(wasWritten)
        if (wasWritten) this.send(delays)
        return true
      }
      if (!draft.mustWrite && delays.length === 0 && calls === JSON.stringify(ledger.calls)) {
        return isGuess && !isJustRead ? undefined : settle(false)
      }
      ledger.version = version + 1
      if (await store.ledgers.put(pipelineName, ledger)) {
        this.leadMs = Math.min(500, Math.max(20, 0.7 * this.leadMs + 0.6 * (clock.now() - now)))
        return settle(true)
      }
      unsure = { stamp: this.stamp, settle: () => void settle(true) }
      return undefined
    }
    await store.untilWritten(round, () => this.workers + 1)
  }

  private send(delays: readonly number[]): void {
    const sent = sendCalls(this.invocation, this.invocation.pipelineName, delays).finally(() =>
      this.sending.delete(sent),
    )
    this.sending.add(sent)
  }
}
