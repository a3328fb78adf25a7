import type { Settings } from '../../model/settings.js'
import { sumOf } from '../../model/sum.js'
import type { Lease, Ledger } from '../../store/ledger-row.js'
import { stayingIn } from '../roster/calls.js'
import { CLOCK_SKEW_MS } from '../timing.js'
import { isBackedUp, type Load, workersWanted } from './scaling.js'
import type { Phase } from './shared.js'

/** While others remain, a worker that left because it could start nothing is replaced no sooner than this. */
const SHARED_REST_MS = 10_000

/** How a worker stands, as far as the others need to know. */
export interface Standing {
  readonly id: string
  readonly settings: Settings
  readonly mostWorkers: number
  readonly phase: Phase
  readonly isLoaded: boolean
  /** It is leaving because others hold all that it needs. */
  readonly wasBlocked: boolean
  readonly limitsChangedAt: number
  readonly load: Load
}

export const othersIn = (ledger: Ledger, id: string, now: number): Lease[] =>
  stayingIn(ledger, now).filter((lease) => lease !== ledger.workers[id])

const stuckIn = (leases: readonly Lease[]): number => sumOf(leases, ({ stuck = 0 }) => stuck)

export const areBackedUp = (leases: readonly Lease[], settings: Settings): boolean =>
  leases.length > 0 && isBackedUp(stuckIn(leases), leases.length, settings)

/** Puts a worker's standing in a ledger that has its new lease. Says whether the others must hear of it now. */
export function writeStanding(ledger: Ledger, old: Lease | undefined, standing: Standing, now: number): boolean {
  const { id, settings, mostWorkers, phase, isLoaded, load } = standing
  const mine = ledger.workers[id] as Lease
  const others = othersIn(ledger, id, now)
  const shared = (): string => JSON.stringify([ledger.wanted, ledger.restUntil, ledger.setbacks])
  const before = shared()
  if (isLoaded) ledger.setbacks.count = 0
  else mine.loadingSince = old?.loadingSince ?? now

  if (phase === 'working') {
    // What kept the last worker from starting anything may be gone.
    const isEased = (old && freesPermits(mine, old)) || ledger.restUntil - SHARED_REST_MS < standing.limitsChangedAt
    if (isEased && ledger.restUntil > now) ledger.restUntil = 0
    mine.stuck = load.stuck || undefined
    mine.hungry = (others.length > 0 && isLoaded && load.isHungry) || undefined
    const all = { ...load, stuck: stuckIn([mine, ...others]), isHungry: others.some(isHungry) }
    ledger.wanted = Math.min(mostWorkers, Math.max(ledger.wanted, workersWanted(all, others.length + 1, settings)))
  } else {
    mine.draining = true
    if (phase === 'leaving' && !old?.draining) ledger.wanted = Math.max(1, others.length)
    if (!old?.draining || freesPermits(mine, old)) ledger.restUntil = restUntil(ledger, standing, others.length, now)
  }
  const mayGrow = others.length > 0 && others.length + 1 < mostWorkers
  const isStuckAnew = mayGrow && 2 * Math.abs((mine.stuck ?? 0) - (old?.stuck ?? 0)) > settings.itemsPerWorker
  return !old || shared() !== before || mine.draining !== old.draining || mine.hungry !== old.hungry || isStuckAnew
}

const isHungry = ({ hungry }: Lease): boolean => hungry === true

/** It has given some back, or no longer has a use for them. */
const freesPermits = ({ shares }: Lease, old: Lease): boolean =>
  Object.entries(old.shares).some(([key, before]) => {
    const { held = 0, want = 0 } = shares[key] ?? {}
    return held < before.held || want < Math.min(before.held, before.want)
  })

/** If only draining workers remain, a new one is of no use until they give something back, or turn out to be lost. */
function restUntil({ workers }: Ledger, { id, wasBlocked }: Standing, staying: number, now: number): number {
  if (!wasBlocked) return 0
  const ends = Object.entries(workers).flatMap(([other, { expires }]) => (other === id ? [] : expires + CLOCK_SKEW_MS))
  return Math.min(...ends, staying > 0 ? now + SHARED_REST_MS : ends.length > 0 ? Infinity : now)
}
