import { writeSync } from 'node:fs'
import { workerData } from 'node:worker_threads'
import { BEAT_MS, SLOT, steadyNow } from './watchdog-state.js'

/**
 * Five seconds, so that a worker short of CPU is not taken for blocked. Counted in this thread's own turns, not by the
 * clock, so that a pause of the whole process is not either.
 */
const MISSED_BEATS = 20

const { state, pipeline } = workerData as { state: BigInt64Array; pipeline: string }
const read = (slot: number): number => Number(Atomics.load(state, slot))

let lastBeat = 0
let missed = 0
for (;;) {
  const endBy = read(SLOT.endBy)
  const waitMs = endBy === 0 ? Number.POSITIVE_INFINITY : Math.min(BEAT_MS, endBy - steadyNow())
  Atomics.wait(state, SLOT.endBy, BigInt(endBy), waitMs)
  const isSameInvocation = endBy !== 0 && read(SLOT.endBy) === endBy
  missed = isSameInvocation && read(SLOT.beats) === lastBeat ? missed + 1 : 0
  lastBeat = read(SLOT.beats)
  if (missed >= MISSED_BEATS && steadyNow() > read(SLOT.blockingAllowedUntil)) {
    endProcess('Code has blocked the event loop past its timeout, so this worker ends')
  } else if (isSameInvocation && steadyNow() >= endBy) {
    endProcess('This worker is about to reach its function timeout, so it ends')
  }
}

function endProcess(message: string): void {
  try {
    // A thread's console goes through the main thread, which may never run again.
    writeSync(1, `${JSON.stringify({ level: 'ERROR', message, timestamp: new Date().toISOString(), pipeline })}\n`)
  } finally {
    process.kill(process.pid, 'SIGKILL')
  }
}
