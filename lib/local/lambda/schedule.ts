import { randomUUID } from 'node:crypto'
import type { ScheduledEvent } from 'aws-lambda'
import { ACCOUNT, REGION } from '../template/intrinsics.js'
import type { LocalFunction } from './function.js'
import type { Trigger } from './trigger.js'

/** Whatever the template says, so that nobody waits a minute at a laptop for a repair. */
const EVERY_MS = 1000

/** Invokes a function at once and then every second, but never beside its own last run. */
export function startSchedule(target: LocalFunction): Trigger {
  let running: Promise<unknown> | undefined
  const tick = (): void => {
    running ??= target
      .invoke(JSON.stringify(scheduledEvent()))
      // The function has logged its own failure.
      .catch(() => {})
      .finally(() => {
        running = undefined
      })
  }
  const timer = setInterval(tick, EVERY_MS)
  tick()
  return {
    async stop() {
      clearInterval(timer)
      await running
    },
  }
}

function scheduledEvent(): ScheduledEvent {
  return {
    version: '0',
    id: randomUUID(),
    'detail-type': 'Scheduled Event',
    source: 'aws.events',
    account: ACCOUNT,
    time: new Date().toISOString(),
    region: REGION,
    resources: [],
    detail: {},
  }
}
