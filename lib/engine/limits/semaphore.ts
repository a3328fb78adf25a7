import { sumOf } from '../../model/sum.js'
import { fairShare } from './fair-share.js'
import type { Bid, Rule } from './rule.js'

/** How soon a worker looks again for permits that it is owed, or for its turn. It looks less often as the wait grows. */
const LOOK_AGAIN_MS = { owed: 25, unserved: 100 }

/** A concurrency. Permits are leased from the ledger in blocks, and each call takes its units from the block. */
export class Semaphore implements Rule {
  /** The most that may be in use. Never more than the ledger holds for this worker. */
  allowance = 0
  /** When it last went from no permits to some. */
  heldSince = 0
  /** The ledger holds permits for this worker that a rival is waiting for. */
  isOwing = false
  private last: { at: number; want: number; fair: number; since: number } | undefined

  constructor(
    private readonly usage: { readonly used: number },
    /** An adaptive limit's is below its ceiling. */
    private readonly capacity: () => number,
  ) {}

  opensAt(units: number): number {
    return this.usage.used + units <= Math.min(this.allowance, Math.max(units, this.capacity())) ? 0 : Infinity
  }

  take(): void {}

  bid(bid: Bid): void {
    const { now, rivals, share, used, least, worker: id, turn, old = { held: 0, want: 0 } } = bid
    const capacity = Math.max(this.capacity(), least, ...rivals.map((rival) => rival.least ?? 1))
    const want = Math.min(capacity, share.want)
    const fairFor = (wanted: number): number => fairShare(capacity, { id, turn, least, want: wanted }, rivals)
    const fair = fairFor(want)
    const free = capacity - sumOf(rivals, ({ held }) => held)
    // Permits that nobody else wants are kept, which saves a write each time demand dips.
    const isContended = sumOf(rivals, (rival) => rival.want) + Math.max(want, old.held) > capacity
    const kept = bid.takesAll ? capacity : want > 0 ? Math.max(want, old.held) : 0
    const granted = Math.max(0, Math.min(free, isContended ? fair : kept))
    Object.assign(share, { want, held: Math.max(used, granted) })
    bid.waiting = Math.min(bid.waiting, Math.max(0, granted - used))

    const isRivalShort = rivals.some((rival) => rival.want > rival.held)
    const givesBack = share.held < old.held && isRivalShort
    // Rivals work out what they owe from what this worker wants, so they must hear of a change that alters it.
    const hasNews = rivals.length > 0 && (fair !== fairFor(old.want) || want > 0 !== old.want > 0)
    const isTight = isContended || sumOf(rivals, (rival) => Math.max(rival.want, rival.held)) + want > capacity
    // A rival tells of permits that it no longer needs only when it sees that someone is short of them.
    const isShortAnew = want > share.held && old.want <= old.held
    if (share.held > old.held || givesBack || isShortAnew || (hasNews && (isTight || old.want > old.held))) bid.insist()

    this.allowance = Math.min(this.allowance, granted)
    bid.settled((wasWritten) => {
      const allowance = wasWritten ? granted : Math.min(old.held, granted)
      if (old.held === 0) this.heldSince = now
      const isSame = this.last?.fair === fair && this.allowance === allowance
      this.last = { at: now, want, fair, since: isSame && this.last ? this.last.since : now }
      this.allowance = allowance
      this.isOwing = isRivalShort && share.held > 0
    })
  }

  nextBidAt(units: number, now: number): number {
    const { last, allowance } = this
    if (this.opensAt(units) === 0 || allowance >= Math.max(units, this.capacity())) return Infinity
    if (!last || allowance >= last.want) return now
    if (allowance >= last.fair && allowance >= units) return Infinity
    return last.at + Math.max(LOOK_AGAIN_MS[last.fair > allowance ? 'owed' : 'unserved'], (now - last.since) / 8)
  }
}
