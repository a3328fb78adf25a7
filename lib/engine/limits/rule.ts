import type { LimitState, Share } from '../../store/ledger-row.js'

/** Another worker's part in a limit. */
export interface Rival extends Share {
  readonly id: string
  readonly turn: number
}

/** What a worker's callers ask of one limit, in units. */
export interface Demand {
  readonly waiting: number
  /** Wanted once a slot comes free. Permits are leased for them, but none of a rate's time, which would go unused. */
  readonly later?: number
  /** All are items that have no slot yet. They are leased for in each round, but are no reason for another. */
  readonly isAhead?: boolean
  /** The first caller's. */
  readonly least: number
}

/** One worker's offer for one limit, on one reading of the ledger. Each rule edits it in turn. */
export interface Bid {
  readonly now: number
  readonly worker: string
  readonly turn: number
  /** How long writing the ledger may take. */
  readonly leadMs: number
  readonly rivals: readonly Rival[]
  /** This worker's share as the ledger has it. */
  readonly old: Share | undefined
  /** What will be written, if anything is. */
  readonly state: LimitState
  readonly share: Share
  readonly used: number
  readonly least: number
  /** No other worker is alive, so all permits may as well be leased before they are needed. */
  readonly takesAll: boolean
  /** Lowered by each rule to the units that it would let through. */
  waiting: number
  /** The first caller needs another rate too, which is taken until then. */
  readonly notBefore: number | undefined
  /** Says that the ledger must be written, and not only if it is anyway. */
  insist(): void
  /** Sends the worker to the back of the line. */
  endTurn(): void
  /** Until the outcome is known a rule may only narrow what it allows, as the write may give away what it had. */
  settled(fn: (wasWritten: boolean) => void): void
}

/** One way in which a limit holds callers back. It answers at once, from what the worker has leased. */
export interface Rule {
  /** `now` or earlier if the units can be taken. Infinity if that waits for a permit to come free, or for the ledger. */
  opensAt(units: number, now: number): number
  take(units: number, now: number): void
  /** The call has ended, and took `more` than it asked for, or less. */
  correct?(more: number, startedAt: number, now: number): void
  bid(bid: Bid): void
  /** When another bid could help a caller that waits. */
  nextBidAt(units: number, now: number): number
}
