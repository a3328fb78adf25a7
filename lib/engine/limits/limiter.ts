import type { Clock } from '../../model/clock.js'
import type { Limit, Settings } from '../../model/settings.js'
import type { Lease, Ledger, LimitState, Share } from '../../store/ledger-row.js'
import { newLedger } from '../../store/ledger-store.js'
import { type Edit, Gate, isGroupKey, isJobKey, isSpillable, limitKeys } from './gate.js'
import type { Bid, Demand, Rival } from './rule.js'
import type { Spill } from './spill.js'

/** Where permits are too few to go round, how long a worker keeps one before it goes to the back of the line. */
const TURN_MS = 500

/** `partners` are the other gates that its first caller needs at the same moment. */
type GateDemand = Demand & { readonly partners?: readonly Gate[] }
export type Demands = Map<Gate, GateDemand>

const NO_DEMAND: GateDemand = { waiting: 0, least: 1 }

/** All of a worker's bids on one reading of the ledger. */
export interface Round {
  readonly lease: Pick<Lease, 'turn' | 'shares'>
  mustWrite: boolean
  /** Call once it is known whether the ledger was written. Not at all if another worker wrote first. */
  settle(wasWritten: boolean): void
}

/** All of one worker's gates, and its bids for them. */
export class Limiter {
  /** The pipeline's concurrency: each running item holds one of its slots. */
  readonly slots: Gate
  private readonly gates = new Map<string, Gate>()
  /** Gates that may have something to tell the ledger. There can be many thousands of others. */
  private readonly active = new Set<Gate>()
  private ledger = newLedger()

  constructor(
    private readonly clock: Clock,
    private readonly worker: string,
    private settings: Settings,
    private readonly spill: Spill,
  ) {
    this.slots = this.gateFor(limitKeys.pipeline, {})
    this.configure(settings)
  }

  configure(settings: Settings): void {
    this.settings = settings
    this.slots.setLimit({ concurrency: settings.concurrency })
    for (const [name, limit] of Object.entries(settings.limits)) this.named(name).setLimit(limit)
  }

  named(name: string): Gate {
    return this.gateFor(limitKeys.named(name), this.settings.limits[name])
  }

  /** A group's or a job's gate. It is kept until each who asked for it has called `release`. */
  acquire(key: string): Gate {
    const gate = this.gateFor(key, isGroupKey(key) ? this.settings.group : {})
    gate.users++
    return gate
  }

  release(gate: Gate): void {
    if (--gate.users === 0) this.active.add(gate)
  }

  /** Says whether it changed anything, which the ledger will then hear of. */
  edit(gate: Gate, edit: Edit): boolean {
    const isChanged = gate.edit(edit)
    if (isChanged) this.active.add(gate)
    return isChanged
  }

  bid(ledger: Ledger, demands: Demands, leadMs: number, isStaying: boolean): Round {
    const { worker } = this
    const now = this.clock.now()
    const mine = ledger.workers[worker]
    const rivalsByKey = rivalsIn(ledger, worker)
    const turn = this.turnAfter(mine, rivalsByKey, now)
    const shares: Record<string, Share> = {}
    const onSettled: Parameters<Bid['settled']>[0][] = []
    const unknown: string[] = []
    const isShared = (key: string): boolean => key in shares || rivalsByKey.has(key)
    const round: Round = {
      lease: { turn, shares },
      mustWrite: turn !== mine?.turn,
      settle: (wasWritten) => {
        for (const fn of onSettled) fn(wasWritten)
        this.ledger = ledger
        this.spill.readBack(wasWritten ? shares : (mine?.shares ?? {}), unknown)
        if (wasWritten) this.spill.moveOut(ledger, isShared, now)
        this.endRound(shares)
      },
    }
    const insist = (): void => {
      round.mustWrite = true
    }
    const endTurn = (): void => {
      round.lease.turn = now
    }
    const settled: Bid['settled'] = (fn) => void onSettled.push(fn)
    const isListed = (id: string): boolean => id in ledger.workers
    const isAlone = Object.keys(ledger.workers).every((id) => id === worker)

    for (const gate of demands.keys()) this.active.add(gate)
    for (const gate of this.active) {
      const { key, used } = gate
      const old = mine?.shares[key]
      const { waiting, later = 0, least, partners } = demands.get(gate) ?? NO_DEMAND
      const wanted = waiting + later
      const stored = this.spill.stateOf(ledger, key, now)
      if (!stored) {
        // What it knows already is enough to keep callers away.
        if (gate.state && used === 0 && !gate.hasEdits && gate.isFar(least, now)) continue
        gate.state = undefined
        if (wanted + used > 0 || gate.hasEdits) shares[key] = { held: Math.max(used, old?.held ?? 0), want: 0 }
        if (shares[key] && !old) insist()
        unknown.push(key)
        continue
      }
      const state = gate.merge(stored, settled, insist)
      const isNear = wanted > 0 && !gate.isFar(least, now)
      const share: Share = { held: 0, want: isNear ? Math.max(gate.peak, used + wanted) : used }
      if (isNear && least > 1) share.least = least
      const rivals = rivalsByKey.get(key) ?? []
      // A job's permits stay with the workers that have them, as nothing is gained by passing them round.
      const isJob = isJobKey(key)
      // Spelt out, as spreading the parts that all bids share took a fifth of a worker's time with many groups.
      const bid: Bid = {
        now,
        worker,
        leadMs,
        old,
        state,
        share,
        used,
        least,
        insist,
        endTurn,
        settled,
        turn: isJob ? -(old?.held ?? 0) : turn,
        rivals: isJob ? rivals.map(byHeld) : rivals,
        notBefore: this.freeTogether(ledger, partners),
        takesAll: isAlone && isStaying && gate.name !== undefined,
        waiting: isNear ? waiting : 0,
      }
      gate.bid(bid, isListed)

      const hasState = Object.values(state).some((part) => part !== undefined)
      const needsShare = gate.hasRules || (isSpillable(key) && (hasState || ledger.spilledUntil > now))
      if (needsShare && (share.want > 0 || share.held > 0)) shares[key] = share
      if (hasState) ledger.limits[key] = state
      else delete ledger.limits[key]
    }
    // Permits that were given up without a write are still listed, and a rival may have come to want them.
    for (const [key, { held }] of Object.entries(mine?.shares ?? {})) {
      if (!(key in shares) && held > 0 && rivalsByKey.get(key)?.some(({ want }) => want > 0)) insist()
    }
    if (this.spill.prune(ledger, isShared, now)) insist()
    return round
  }

  private stateOf({ key }: Gate, now: number): LimitState | undefined {
    return this.spill.stateOf(this.ledger, key, now)
  }

  private gateFor(key: string, limit: Limit | null | undefined): Gate {
    let gate = this.gates.get(key)
    if (!gate) {
      gate = new Gate(this.clock, key, limit ?? {})
      gate.state = this.ledger.version > 0 ? this.stateOf(gate, this.clock.now()) : undefined
      this.gates.set(key, gate)
      if (!isGroupKey(key)) this.active.add(gate)
    }
    return gate
  }

  /** Idle gates leave the rounds, though they still hear of a hold, and those that nobody uses are forgotten. */
  private endRound(shares: Record<string, Share>): void {
    for (const gate of this.active) {
      const { key, users } = gate
      const isBusy = key in shares || gate.used > 0 || gate.hasEdits || gate.probe
      if (!isSpillable(key) || isBusy || (isJobKey(key) && users > 0)) continue
      this.active.delete(gate)
      if (users === 0) this.gates.delete(key)
    }
    for (const [key, state] of Object.entries(this.ledger.limits)) {
      const gate = this.gates.get(key)
      if (gate && !this.active.has(gate)) gate.state = state
    }
  }

  /** A worker goes to the back of the line once it has had its turn at a limit that a rival has none of. */
  private turnAfter(mine: Lease | undefined, rivalsByKey: Map<string, Rival[]>, now: number): number {
    if (!mine) return now
    let lastInLine = -Infinity
    for (const [key, rivals] of rivalsByKey) {
      const semaphore = isJobKey(key) ? undefined : this.gates.get(key)?.semaphore
      if (!semaphore || !mine.shares[key]?.held || now < Math.max(semaphore.heldSince, mine.turn) + TURN_MS) continue
      for (const { want, held, least = 1, turn } of rivals)
        if (want > 0 && held < least) lastInLine = Math.max(lastInLine, turn)
    }
    return lastInLine < mine.turn ? mine.turn : Math.max(now, lastInLine + 1)
  }

  /** Runs of two rates are of use to one caller only where they overlap. */
  private freeTogether({ limits }: Ledger, partners: readonly Gate[] = []): number | undefined {
    const times = partners.flatMap(({ key, pace }) => {
      const state = limits[key] ?? {}
      return pace ? [state.rate?.by === this.worker ? 0 : pace.freeIn(state)] : []
    })
    return times.length > 0 ? Math.max(...times) : undefined
  }
}

const byHeld = ({ id, held, want, least }: Rival): Rival => ({ id, turn: -held, held, want, least })

function rivalsIn({ workers }: Ledger, worker: string): Map<string, Rival[]> {
  const byKey = new Map<string, Rival[]>()
  for (const [id, { shares, turn }] of Object.entries(workers)) {
    for (const [key, { held, want, least }] of id === worker ? [] : Object.entries(shares)) {
      const rivals = byKey.get(key) ?? []
      rivals.push({ id, turn, held, want, least })
      byKey.set(key, rivals)
    }
  }
  return byKey
}
