import type { Clock } from '../ports.js'
import { type Terms, WorkerLost } from './terms.js'

const BEAT_MS = 100
/** A beat this late means that something blocked the event loop. */
const STALL_MS = 300

/** A worker's heartbeat. By its lateness it knows how long the event loop was blocked, and keeps that off timeouts. */
export class Pulse {
  private beatAt: number
  private stalledBefore = 0
  private cancel = (): void => {}

  constructor(
    private readonly clock: Clock,
    private readonly terms: Terms,
    private readonly owner: { beat(): void; fail(error: unknown): void },
  ) {
    this.beatAt = clock.now()
  }

  start(): void {
    this.stalledBefore = this.stalledMs
    this.beatAt = this.clock.now()
    this.cancel = this.clock.after(BEAT_MS, () => {
      this.start()
      this.owner.beat()
    })
  }

  stop(): void {
    this.cancel()
  }

  /** Blocked time is given back, up to `ms` again: it may have been the caller's own doing. */
  readonly timeout = (ms: number, fn: () => void): (() => void) => {
    const stalledAtStart = this.stalledMs
    let repaidMs = 0
    const expire = (): void => {
      const owedMs = Math.min(ms, this.stalledMs - stalledAtStart) - repaidMs
      const extraMs = Math.min(owedMs, this.terms.coveredUntil - this.clock.now())
      if (extraMs > 0) {
        repaidMs += extraMs
        cancel = this.clock.after(extraMs, expire)
        return
      }
      if (owedMs > 0) this.owner.fail(new WorkerLost('Its event loop was blocked until its lease ran out'))
      fn()
    }
    let cancel = this.clock.after(ms, expire)
    return () => cancel()
  }

  private get stalledMs(): number {
    const sinceBeat = this.clock.now() - this.beatAt
    return this.stalledBefore + (sinceBeat > STALL_MS ? sinceBeat : 0)
  }
}
