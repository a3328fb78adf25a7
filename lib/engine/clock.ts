import type { Clock } from './ports.js'

export const systemClock: Clock = {
  now: Date.now,
  random: Math.random,
  after(ms, fn) {
    if (ms <= 0) {
      const immediate = setImmediate(fn)
      return () => clearImmediate(immediate)
    }
    const timer = setTimeout(fn, Math.ceil(ms))
    return () => clearTimeout(timer)
  },
}

export const sleep = (clock: Clock, ms: number): Promise<void> => new Promise((resolve) => clock.after(ms, resolve))

/** Settles as `work` does, or rejects with `late()` after `ms`. */
export async function within<T>(clock: Clock, ms: number, work: T | PromiseLike<T>, late: () => Error): Promise<T> {
  let cancel = (): void => {}
  const timeout = new Promise<never>((_, reject) => {
    cancel = clock.after(ms, () => reject(late()))
  })
  try {
    return await Promise.race([work, timeout])
  } finally {
    cancel()
  }
}

/** One timer that keeps the earliest time it was asked for. */
export class Alarm {
  private at = Infinity
  private cancel: (() => void) | undefined

  constructor(
    private readonly clock: Clock,
    private readonly ring: () => void,
  ) {}

  setBy(at: number): void {
    if (at >= this.at) return
    this.cancel?.()
    this.at = at
    this.cancel = this.clock.after(at - this.clock.now(), () => {
      this.at = Infinity
      this.cancel = undefined
      this.ring()
    })
  }

  clear(): void {
    this.cancel?.()
    this.cancel = undefined
    this.at = Infinity
  }
}
