import { expect, it } from 'vitest'
import { type Clock, sleep } from '../../lib/model/clock.js'
import { sumOf } from '../../lib/model/sum.js'
import { definePipeline } from '../../lib/pipeline/index.js'
import type { Pipeline } from '../../lib/pipeline/types.js'
import { judge } from './seeded/checkers.js'
import { HUGE_CHARS } from './seeded/pipeline.js'
import { type Plan, planOf } from './seeded/plan.js'
import { play } from './seeded/play.js'
import type { Shape } from './seeded/shapes.js'
import { noisyText } from './world/memory.js'
import type { Process } from './world/time.js'
import { PIPELINE, type World } from './world/world.js'

// Each fault is planted in the world around the engine, where the plan does not know of it and so cannot excuse it.

type Plant = (world: World) => void

/** Changes the options of the pipeline that each worker loads. */
const loading =
  (change: (options: Pipeline['options'], process: Process, world: World) => object): Plant =>
  (world) => {
    const { pipeline } = world
    world.pipeline = (process) => {
      const { options } = pipeline(process, world)
      return definePipeline({ ...options, ...change(options, process, world) })
    }
  }

const lostWakeUps: Plant = (world) => {
  world.faults = { lose: 0.7 }
}

/** A worker that waits for a rate oversleeps. */
const lateAlarms: Plant = (world) => {
  const { consume } = world.release
  const late = (clock: Clock): Clock => ({
    ...clock,
    after: (ms, fn) => clock.after(ms >= 200 && ms < 600 ? ms + 5000 : ms, fn),
  })
  world.release = {
    ...world.release,
    consume: (message, invocation) => consume(message, { ...invocation, clock: late(invocation.clock) }),
  }
}

const polling = loading((_, process, { table }) => {
  const poll = (): Promise<unknown> =>
    table
      .seenFrom(process)
      .get({ pk: `ledger#${PIPELINE}`, sk: 'ledger' })
      .then(poll)
  for (let lane = 0; lane < 3; lane++) void poll()
  return {}
})

const lingering: Plant = (world) => {
  const { consume } = world.release
  world.release = {
    ...world.release,
    consume: (message, invocation) =>
      consume(message, invocation).then(() =>
        sleep(invocation.clock, invocation.deadline - invocation.clock.now() - 1000),
      ),
  }
}

const leaking = loading(({ run }) => {
  const kept: string[] = []
  return {
    run(input: unknown, context: never) {
      kept.push(noisyText(HUGE_CHARS, kept.length))
      return run(input, context)
    },
  }
})

/** Gives steps' errors to the engine as `replace` has them, and their limits as `limitOf` does. */
const rewritingSteps = (replace: (error: Error) => Error, limitOf = (limit: unknown) => limit) =>
  loading(({ run }) => ({
    run(input: unknown, context) {
      const step = (name, fn, options) =>
        context.step(name, (given) => fn(given).catch((error) => Promise.reject(replace(error))), {
          ...options,
          limit: limitOf(options.limit),
        })
      const { jobId, index, attempt, skip, batch } = context
      return run(input, { jobId, index, attempt, skip, batch, step } as never)
    },
  }))

const deafToStatuses = rewritingSteps((error) => ('response' in error ? new Error('no status') : error))
const tokensNotTaken = rewritingSteps(
  (error) => error,
  (limit) => (typeof limit === 'object' && 'tokens' in limit ? { ...limit, tokens: 1 } : limit),
)
const oversized = loading(({ batches }) => ({ batches: { bulk: { ...batches.bulk, size: 100, waitMs: 5000 } } }))

const has = (kind: string) => (plan: Plan) => plan.jobs.some(({ items }) => items.some((input) => input.kind === kind))
/** It needs more tokens than two long windows hold. */
const overspends = ({ settings: { limits }, jobs }: Plan) =>
  (limits.tokens.rate ?? limits.tokens.quota).perMs === 5000 &&
  sumOf(
    jobs.flatMap(({ items }) => items),
    ({ kind, tokens }) => (kind === 'metered' ? Math.min(tokens.estimate, tokens.cost) : 0),
  ) > 400
const overfills = ({ batchSize, settings, group, jobs }: Plan) =>
  batchSize === 2 &&
  settings.concurrency === 8 &&
  settings.itemsPerWorker === 100 &&
  !group &&
  jobs.some(({ items }) => items.filter(({ kind }) => kind === 'batched').length > 4)
const any = () => true

it.each<[string, Plant, RegExp, Shape, (plan: Plan) => unknown]>([
  ['a slot that lost wake-ups leave idle', lostWakeUps, /^nothingIdles: \w+ item \d+ waited/, 'mixed', any],
  [
    'a permit that a late alarm leaves idle',
    lateAlarms,
    /^nothingIdles: .* step /,
    'mixed',
    (plan) => plan.settings.limits.vendor.rate?.count === 2,
  ],
  ['a worker that polls', polling, /^costIsInProportion: .* requests/, 'mixed', any],
  [
    'a worker that lingers',
    lingering,
    /^costIsInProportion: .* of Lambda/,
    'ratesOfDays',
    (plan) => !plan.settings.limits.vendor.quota,
  ],
  ['a worker that leaks', leaking, /^memoryIsBounded/, 'largeValues', (plan) => plan.weighAfterCalls],
  ['a Retry-After that is not read', deafToStatuses, /^holdsAreKept/, 'services', has('throttled')],
  ['an outage that is not noticed', deafToStatuses, /^outagesAreWaitedOut/, 'outage', any],
  ['a capacity that is not looked for', deafToStatuses, /^capacityIsFound/, 'hiddenCapacity', any],
  ['tokens that are not counted', tokensNotTaken, /^limitsHold: The limit tokens/, 'services', overspends],
  ['a batch that is too large', oversized, /^batchesAreSound/, 'services', overfills],
])('the checkers object to %s', async (_, plant, complaint, shape, suits) => {
  const objects = async (seed: number, tamper?: Plant) =>
    judge(await play(seed, tamper)).some((each) => complaint.test(each))
  let tries = 0
  for (let seed = 0; seed < 200_000; seed++) {
    const plan = planOf(seed)
    if (plan.shape !== shape || Object.keys(plan.faults).length > 0 || !suits(plan)) continue
    if ((await objects(seed, plant)) && !(await objects(seed))) return
    if (++tries === 25) break
  }
  expect.fail(`None of ${tries} seeds drew the complaint with the fault, and only with it`)
})
