import type { Clock } from '../../model/clock.js'
import type { Rate } from '../../model/settings.js'
import { sumOf } from '../../model/sum.js'
import type { LimitState } from '../../store/ledger-row.js'
import { MAX_IDLE_MS } from '../timing.js'
import { Arrears } from './arrears.js'
import { heldUntil } from './feedback.js'
import { Meter } from './meter.js'
import type { Bid, Rule } from './rule.js'

/** Shares of a rate's period: how late a start may be for its planned time, and how much the network may vary. */
const TIMER_MARGIN = 0.03
export const NETWORK_MARGIN = 0.03
/** Timers are no later for a rate having a long period. */
const MAX_TOLERANCE_MS = 300
/** How much is made up after a late start, or a tenth of the spacing if that is more. */
const CATCH_UP_MS = 30
/** The first call has a connection to open, and would arrive closer to the second than a short period's margin allows. */
const FIRST_CALL_MS = 80
/** How much time a worker reserves at once. Rivals divide it, so that each one's next run is never far off. */
const RUN_MS = 500
/** A worker's first runs are shorter, as it may turn out to need help, and others cannot use what it has reserved. */
const FIRST_RUN_MS = 200
/** Planned times are sums of fractions. */
const HAIR_MS = 0.01

/** A stretch of the rate's timeline that is this worker's alone. */
interface Run {
  readonly from: number
  readonly end: number
}

/**
 * A rate. Each unit takes up an equal length of one timeline, and workers reserve runs of it in the ledger. That keeps
 * every window while calls take one unit each. Where they do not, a meter has the last word.
 */
export class Pace implements Rule {
  private readonly arrears: Arrears
  private readonly meter: Meter | undefined
  private readonly unitMs: number
  private readonly toleranceMs: number
  /** Both margins, as a share of the period. */
  private readonly margin: number
  private runs: Run[] = []
  /** The last run that this worker reserved, even if it is spent. */
  private newest: Run | undefined
  /** The earliest that the next start may be planned. */
  private next = 0
  /** Where the ledger's timeline is free. */
  private freeAt = 0
  private leadMs = 0
  private isShared = false
  private isWeighted = false
  private firstAt: number | undefined
  /** Callers were waiting when the last one started. */
  private hadCallers = false
  /** Units that came back, which later calls need no time for. They count once the ledger knows of them. */
  private credit = { usable: 0, pending: 0 }

  constructor(
    clock: Clock,
    private readonly rate: Rate,
    /** Set for a named limit, whose calls may take any number of units. An adaptive one's level is below 1. */
    private readonly level?: () => number,
  ) {
    const { count, perMs } = rate
    this.unitMs = perMs / count
    this.toleranceMs = Math.min(MAX_TOLERANCE_MS, perMs * TIMER_MARGIN)
    this.margin = this.toleranceMs / perMs + NETWORK_MARGIN
    this.arrears = new Arrears(clock, { leaveWithinMs: perMs * this.margin * 0.9, repayWithinMs: perMs / 2 })
    this.meter = level && new Meter(count, perMs * (1 + NETWORK_MARGIN))
  }

  opensAt(units: number, now: number): number {
    const run = this.runFor(units, now)
    const spacedAt = Math.max(this.next, run?.from ?? this.freeAt)
    const at = Math.max(spacedAt, this.roomAt(units, now))
    if (at > now) this.hadCallers = true
    return run || at > now ? at : Infinity
  }

  take(units: number, now: number): void {
    const run = this.runFor(units, now) as Run
    const costMs = this.costOf(units)
    const due = Math.max(this.next, run.from)
    // Callers that waited all along keep what they may of the plan. After a lull it starts afresh.
    const catchUpMs = Math.min(this.toleranceMs, Math.max(CATCH_UP_MS, costMs / 10))
    const planned = now - due <= catchUpMs ? due : now - (this.hadCallers ? catchUpMs : 0)
    this.next = Math.max(due, Math.min(planned, run.end - costMs)) + costMs
    if (this.firstAt === undefined && !this.isShared)
      this.next += this.rate.perMs * NETWORK_MARGIN < FIRST_CALL_MS ? FIRST_CALL_MS : 0
    this.firstAt ??= now
    this.hadCallers = false
    this.isWeighted ||= units !== 1
    this.credit.usable = Math.max(0, this.credit.usable - units)
    this.meter?.add(units, now)
    this.arrears.lose(planned - due)
    this.arrears.watch(planned)
    // Among rivals, who would fill a gap here, it is left before the next run.
    if (!this.isShared) this.next += this.arrears.payBy(this.next)
  }

  correct(more: number, startedAt: number, now: number): void {
    this.isWeighted = true
    this.meter?.add(more, more > 0 ? now : startedAt)
    if (more > 0) this.next = Math.max(this.next, now) + more * this.spacingMs
    else this.credit.pending -= more
  }

  bid(bid: Bid): void {
    const { state, now, worker } = bid
    const mine = state.rate?.by === worker && state.rate.end === this.newest?.end ? this.newest : undefined
    this.isShared = bid.rivals.some(({ want }) => want > 0)
    this.isWeighted ||= state.weighted === true
    this.leadMs = bid.leadMs
    this.freeAt = mine ? mine.from : this.freeIn(state)
    const log = this.meter?.settle(bid, state.rateLog)

    // Alone, a worker keeps time in hand between callers that come close together.
    const isWanted =
      bid.waiting > 0 || (!this.isShared && bid.share.want > 0 && this.next > now - RUN_MS && this.next < now + RUN_MS)
    const run = isWanted ? this.nextRun(bid, mine) : undefined
    let runs = this.runs
    if (run) {
      const unreservedMs = this.isShared && !mine ? run.from - this.freeAt : 0
      runs = [...runs.filter(({ from }) => from < run.from), run]
      state.rate = { end: run.end, unitMs: this.unitMs, by: worker }
      bid.insist()
      bid.settled((wasWritten) => {
        if (!wasWritten) return
        this.runs = runs
        this.newest = run
        this.freeAt = run.from
        this.arrears.lose(unreservedMs)
      })
    } else if (!isWanted && state.rate) {
      // Gives back what is left of its run, or adds what it owes.
      runs = this.runs = runs.filter((each) => each !== mine)
      const end = Math.max(this.freeAt, this.next)
      if (end < state.rate.end - (this.isShared ? 0 : MAX_IDLE_MS)) bid.insist()
      if (mine || end > this.freeAt) state.rate = { end, unitMs: this.unitMs }
    }
    if (log) this.bidUnits(bid, log, runs, now)
  }

  nextBidAt(units: number, now: number): number {
    const last = this.runs.at(-1)
    const costMs = this.costOf(units)
    if (!last || !this.runFor(units, now))
      return Math.max(this.freeAt, this.next, this.roomAt(units, now)) - MAX_IDLE_MS
    // A slow rate is reserved one start at a time.
    return costMs > RUN_MS ? Infinity : last.end - costMs - (this.isShared ? this.leadMs : this.loneRunMs(now) / 2)
  }

  /** Where the timeline is free. A rate that has changed spaces the next start from the last by its new value. */
  freeIn({ rate }: LimitState): number {
    return rate ? rate.end + (this.unitMs - rate.unitMs) * (1 + this.margin) : 0
  }

  private get spacingMs(): number {
    return (this.unitMs * (1 + this.margin)) / (this.level?.() ?? 1)
  }

  private loneRunMs(now: number): number {
    return Math.min(RUN_MS, Math.max(FIRST_RUN_MS, now - (this.firstAt ?? now)))
  }

  private costOf(units: number): number {
    return Math.max(0, units - this.credit.usable) * this.spacingMs
  }

  private runFor(units: number, now: number): Run | undefined {
    const fits = ({ from, end }: Run, costMs: number): boolean =>
      Math.max(from, this.next, now - this.toleranceMs) + costMs <= end + HAIR_MS
    for (let run = this.runs[0]; run && !fits(run, this.costOf(1)); run = this.runs[0]) {
      this.arrears.lose(Math.max(0, run.end - Math.max(this.next, run.from)))
      this.runs.shift()
    }
    return this.runs.find((run) => fits(run, this.costOf(units)))
  }

  /** The run to reserve now, if any. One that follows this worker's own is that one, stretched. */
  private nextRun(bid: Bid, mine: Run | undefined): Run | undefined {
    const { now, state, least, waiting, rivals, leadMs, notBefore } = bid
    const gapMs = this.isShared && !mine ? this.arrears.dueBy(Math.max(this.freeAt, now)) : 0
    const usableAt = Math.max(now, notBefore ?? 0, heldUntil(state), this.roomAt(least, now))
    const from = Math.max(this.freeAt + gapMs, this.next, usableAt)
    if (from > now + MAX_IDLE_MS || this.nextBidAt(least, now) > now) return undefined
    const costMs = this.costOf(least)
    const beginsAt = Math.max(from, now + leadMs)
    if (!this.isShared || notBefore !== undefined)
      return { from: mine?.from ?? from, end: beginsAt + this.loneRunMs(now) + costMs }
    // Time that one worker reserves and leaves unused is lost to all, so it takes only what its callers can use.
    const inHandMs = sumOf(this.runs, (run) => (run === mine ? 0 : run.end - Math.max(run.from, this.next, now)))
    const most = Math.max(1, Math.floor(RUN_MS / (1 + rivals.filter(({ want }) => want > 0).length) / (costMs || 1)))
    const wantedMs = this.costOf(waiting) - Math.max(0, inHandMs)
    if (waiting === 0 || (wantedMs < costMs - HAIR_MS && inHandMs > 0)) return undefined
    const end = beginsAt + Math.max(costMs, Math.min(most * costMs, wantedMs))
    if (!mine || !this.runs.includes(mine)) return { from: mine?.from ?? from, end }
    // Its caller may be waiting for another limit, so the longer a run has lain unused, the less often it is stretched.
    const unusedMs = Math.min(RUN_MS, Math.max(0, now - Math.max(mine.from, this.next)))
    return end <= mine.end + HAIR_MS ? undefined : { from: mine.from, end: end + unusedMs }
  }

  private roomAt(units: number, now: number): number {
    return this.meter && (this.isWeighted || units !== 1) ? this.meter.roomAt(units, now) : 0
  }

  /** Sets aside in the log all that this worker could take before its next write. */
  private bidUnits(bid: Bid, log: NonNullable<LimitState['rateLog']>, runs: readonly Run[], now: number): void {
    const { state, worker, share } = bid
    const { usable, pending } = this.credit
    const credit = share.want > 0 ? Math.min(this.rate.count, usable + pending) : 0
    const leftMs = sumOf(runs, ({ from, end }) => Math.max(0, end - Math.max(from, this.next, now - this.toleranceMs)))
    const [first, last] = [runs[0], runs.at(-1)]
    const units = credit + Math.floor(leftMs / (this.unitMs * (1 + this.margin)) + HAIR_MS)
    state.rateLog = first && last ? [...log, [Math.ceil(last.end + this.toleranceMs), units, worker, first.from]] : log
    if (this.isWeighted) state.weighted = true
    this.credit.usable = Math.min(usable, credit)
    if (pending > 0 && bid.waiting > 0) bid.insist()
    bid.settled((wasWritten) => {
      if (!wasWritten) return
      this.credit = {
        usable: this.credit.usable + Math.max(0, credit - usable),
        pending: this.credit.pending - pending,
      }
    })
  }
}
