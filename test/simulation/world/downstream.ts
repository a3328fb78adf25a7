import type { Context, StepContext } from '../../../lib/pipeline/types.js'
import type { Process, Time } from './time.js'

export interface Call {
  readonly jobId: string
  readonly index: number
  readonly name: string
  readonly idempotencyKey?: string
  readonly start: number
  /** When the server was done with it. A caller that dies does not end it sooner; one that aborts does. */
  end: number
  /** The caller was given a success. */
  answered?: true
}

export interface CallSpec {
  readonly name: string
  readonly ms: number
  /** The caller never hears back, and the server gives up after `ms`. */
  readonly hangs?: boolean
}

/** The service that simulated pipelines call, and the witness that the checkers believe. Its times are true times. */
export class Downstream {
  readonly calls: Call[] = []

  constructor(private readonly time: Time) {}

  named(name: string, jobId?: string): Call[] {
    return this.calls.filter((call) => call.name === name && (jobId ?? call.jobId) === call.jobId)
  }

  call(
    process: Process,
    { jobId, index }: Pick<Context, 'jobId' | 'index'>,
    { signal, idempotencyKey }: Pick<StepContext, 'signal'> & Partial<StepContext>,
    { name, ms, hangs }: CallSpec,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      if (!process.isAlive) return
      const { now } = this.time
      const call: Call = { jobId, index, name, idempotencyKey, start: now, end: now + ms }
      this.calls.push(call)
      const abort = (): void => {
        cancel?.()
        call.end = Math.min(call.end, this.time.now)
        reject(signal.reason)
      }
      const cancel = hangs
        ? undefined
        : process.after(ms, () => {
            signal.removeEventListener('abort', abort)
            call.answered = true
            resolve()
          })
      signal.addEventListener('abort', abort)
    })
  }
}

/** The most that were ever open at once. Calls with the same `holder` count as one. */
export function peakOf(calls: readonly Call[], holder: (call: Call) => unknown = (call) => call): number {
  const changes = calls
    .filter(({ start, end }) => end > start)
    .flatMap((call) => [
      { at: call.start, by: 1, holder: holder(call) },
      { at: call.end, by: -1, holder: holder(call) },
    ])
  const open = new Map<unknown, number>()
  let peak = 0
  for (const change of changes.sort((a, b) => a.at - b.at || a.by - b.by)) {
    const count = (open.get(change.holder) ?? 0) + change.by
    if (count === 0) open.delete(change.holder)
    else open.set(change.holder, count)
    peak = Math.max(peak, open.size)
  }
  return peak
}

/** The most starts in any window of `perMs`. */
export function busiestWindow(starts: readonly { start: number }[], perMs: number): number {
  const times = starts.map(({ start }) => start).sort((a, b) => a - b)
  let most = 0
  for (let first = 0, last = 0; last < times.length; last++) {
    while (first < last && (times[last] as number) - (times[first] as number) >= perMs) first++
    most = Math.max(most, last - first + 1)
  }
  return most
}
