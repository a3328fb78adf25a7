import { Worker } from 'node:worker_threads'
import type { Telemetry } from '../engine/ports.js'
import { BEAT_MS, SLOT, steadyNow } from './watchdog-state.js'

/** How long before Lambda's timeout an invocation that has not returned is ended. */
const LAST_MOMENT_MS = 300

const toSteady = (time: number): bigint => BigInt(Math.round(time - Date.now()) + steadyNow())

/** Ends the process, from another thread, when the main thread is stuck and no timer of its own can fire. */
export class Watchdog {
  private readonly state = new BigInt64Array(new SharedArrayBuffer(8 * Object.keys(SLOT).length))

  constructor(pipeline: string, telemetry: Telemetry) {
    // With no flags or environment, the thread skips whatever NODE_OPTIONS preloads.
    const options = { workerData: { state: this.state, pipeline }, execArgv: [], env: {} }
    new Worker(new URL('watchdog-thread.mjs', import.meta.url), options)
      .on('error', (error) => telemetry.log('error', 'The watchdog has stopped', { pipeline, error }))
      .unref()
  }

  /** Watches only during an invocation: between two, Lambda freezes the process. */
  async guard<T>(deadline: number, invocation: () => Promise<T>): Promise<T> {
    const heartbeat = setInterval(() => Atomics.add(this.state, SLOT.beats, 1n), BEAT_MS)
    this.setEndBy(toSteady(deadline - LAST_MOMENT_MS))
    try {
      return await invocation()
    } finally {
      clearInterval(heartbeat)
      this.setEndBy(0n)
      this.allowBlockingUntil(0)
    }
  }

  /** Each call replaces the one before. */
  allowBlockingUntil(time: number): void {
    Atomics.store(this.state, SLOT.blockingAllowedUntil, toSteady(time))
  }

  private setEndBy(time: bigint): void {
    Atomics.store(this.state, SLOT.endBy, time)
    Atomics.notify(this.state, SLOT.endBy)
  }
}
