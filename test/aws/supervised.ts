// Runs one scenario in a process of its own, and prints what happened as JSON lines.
import { exit } from 'node:process'
import { setTimeout as sleep } from 'node:timers/promises'
import { ProcessSupervisor } from '../../lib/aws/supervisor.js'
import { Watchdog } from '../../lib/aws/watchdog.js'

// As Lambda's runtime does.
process.on('unhandledRejection', () => process.exit(128)).on('uncaughtException', () => process.exit(129))

const say = (fields: object) => console.log(JSON.stringify(fields))
const telemetry = { log: (_level, _message, { error }) => say({ unowned: error.message }), count() {} }
const watchdog = new Watchdog('p', telemetry)
const supervisor = new ProcessSupervisor(watchdog, telemetry)

const item = (name: string, fn: () => unknown) => supervisor.watch((error) => say({ name, blamed: error.message }), fn)
const fail = (message: string) => () => {
  throw new Error(message)
}
const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
const invocation = (fn: () => unknown, timeoutMs = 60_000) => watchdog.guard(Date.now() + timeoutMs, async () => fn())

const scenarios = {
  async strays() {
    item('rejects', () => void sleep(5).then(fail('rejection')))
    item('throws', () => setTimeout(fail('exception'), 1))
    item('exits', () => setTimeout(() => exit(3) ?? say({ ranOn: true }), 2))
    item('swallows', () =>
      sleep(3)
        .then(() => process.exit())
        .catch(() => {}),
    )
    item('behaves', () =>
      sleep(4)
        .then(fail('handled'))
        .catch(() => {}),
    )
    setTimeout(fail('nobody'), 6)
    await sleep(50)
  },
  async hostExits() {
    await item('behaves', () => sleep(1))
    process.exit(7)
  },
  loops: () =>
    invocation(() => {
      supervisor.allowBlockingUntil(Date.now() + 120_000)
      supervisor.allowBlockingUntil(Date.now() + 100)
      block(Number.POSITIVE_INFINITY)
    }),
  blocksInTime: () =>
    invocation(() => {
      supervisor.allowBlockingUntil(Date.now() + 40_000)
      block(6500)
    }),
  waits: () => invocation(() => sleep(6500)),
  hangs: () => invocation(() => sleep(60_000), 1000),
  async frozenBetweenInvocations() {
    await invocation(() => {}, 2000)
    block(6500)
    await invocation(() => sleep(600))
  },
}

const [scenario, shiftMs] = process.argv.slice(2)
const realNow = Date.now
Date.now = () => realNow() + Number(shiftMs)
await scenarios[scenario]()
say({ survived: true })
