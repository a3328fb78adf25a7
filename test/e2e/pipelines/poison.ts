import { setTimeout as sleep } from 'node:timers/promises'
import { definePipeline } from 'cdk-sluice'
import { call } from './stepping.js'

const hoard: Buffer[] = []

const POISONS = {
  exit: () => process.exit(1),
  memory() {
    for (;;) hoard.push(Buffer.alloc(64 * 1024 * 1024, 1))
  },
  loop() {
    for (;;);
  },
  rejection() {
    void Promise.reject(new Error('nobody awaited this'))
    return sleep(200)
  },
}

export default definePipeline({
  concurrency: 100,
  maxAttempts: 1,
  timeoutMs: 3000,
  run: ({ id, url, poison }: { id: string; url: string; poison?: keyof typeof POISONS }, { step }) =>
    step('work', async (context) => {
      // The neighbours take longer, so that they are in mid-step when the poison acts.
      await call(`${url}?key=${id}&ms=${poison ? 0 : 500}`, context)
      if (poison) await POISONS[poison]()
    }),
})
