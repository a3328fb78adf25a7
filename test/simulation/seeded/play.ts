import { hasEnded, type Item, type ItemList, type Job } from '../../../lib/model/shapes.js'
import { released } from '../../fixtures/released.js'
import { weighAndKillWorkers } from '../world/memory.js'
import { CURRENT } from '../world/release.js'
import { downBetween, takingAtOnce } from '../world/services.js'
import { World } from '../world/world.js'
import { pipelineOf, type Witness } from './pipeline.js'
import { type Input, type JobPlan, type Plan, planOf } from './plan.js'

/** Faults stop then, and from there on every job must get to its end. */
const FAULTY_MS = 45_000

/** What a user did to one job, and what the API told them. */
export interface JobHistory {
  readonly plan: JobPlan
  readonly id: string
  /** Every input that the API said it had taken, by index. */
  readonly accepted: Input[]
  /** When it said so. */
  readonly acceptedAt: number[]
  readonly cancelledItems: Set<number>
  maxConcurrency: number
  /** The job and its items, each time it was seen to have ended. */
  readonly endings: { job: Job; items: Item[] }[]
  /** What `order=finish` gave while the first run went on. */
  readonly streamed: Item[]
  last?: { job: Job; items: Item[]; byStatus?: Item[]; byKey?: Item[] }
}

export interface History {
  readonly plan: Plan
  readonly world: World
  readonly witness: Witness
  readonly jobs: JobHistory[]
  /** By job, the true times between which its row showed a final status. */
  readonly finalSpans: Map<string, { from: number; to: number }[]>
  /** What the workers kept in memory, where the plan weighs them. */
  readonly workerBytes?: number
}

/** `tamper` plants a fault that the plan does not know of. */
export async function play(seed: number, tamper?: (world: World) => void): Promise<History> {
  const plan = planOf(seed)
  const witness: Witness = { runs: [], asked: [], passed: [], notices: [] }
  const world = new World({
    seed,
    pipeline: pipelineOf(plan, witness),
    functionTimeoutMs: plan.functionTimeoutMs,
    sweepEveryMs: plan.sweepEveryMs,
    release: plan.deployAfterMs ? await released() : CURRENT,
    faults: plan.faults,
    reportsDeathsAfterMs: plan.deployAfterMs ? undefined : [undefined, 0, 4000][seed % 3],
    sendCallback: async (_callback, { id, job }) => void witness.notices.push({ kind: 'callback', id, job }),
  })
  const finalSpans = watchFinalStatus(world)
  world.time.after(FAULTY_MS, () => {
    world.faults = { skewMs: plan.faults.skewMs }
  })
  if (plan.deployAfterMs) {
    world.time.after(plan.deployAfterMs, () => {
      world.release = CURRENT
    })
  }
  let weighing: Promise<number> | undefined
  let vendor = plan.capacity ? takingAtOnce(() => plan.capacity) : undefined
  world.downstream.refuses = (call) => {
    const { length } = world.downstream.calls
    if (length === plan.weighAfterCalls) weighing = world.time.sleep(0).then(() => weighAndKillWorkers(world))
    if (length === plan.outage?.afterCalls) vendor = downBetween(call.start, call.start + plan.outage.ms)
    return call.name === 'fetch' ? vendor?.(call) : undefined
  }
  tamper?.(world)
  const jobs = await world.time.run(() => Promise.all(plan.jobs.map((job) => playJob(world, plan, job))))
  return { plan, world, witness, jobs, finalSpans, workerBytes: await weighing }
}

async function playJob(world: World, { patienceMs, sweepEveryMs }: Plan, plan: JobPlan): Promise<JobHistory> {
  const { user, time } = world
  await time.sleep(plan.afterMs)
  const id = await user.submit(plan.items, plan.options)
  const history: JobHistory = {
    plan,
    id,
    accepted: [...plan.items],
    acceptedAt: plan.items.map(() => time.now),
    cancelledItems: new Set(),
    maxConcurrency: plan.options.concurrency ?? Number.POSITIVE_INFINITY,
    endings: [],
    streamed: [],
  }
  if (plan.isGlancedAt) {
    for (let waitMs = 10_000; waitMs < patienceMs; waitMs *= 2) {
      await time.sleep(waitMs)
      if (hasEnded(await user.job(id))) break
    }
    history.last = { job: await settleDown(world, id, sweepEveryMs), items: await user.items(id) }
    history.endings.push(history.last)
    return history
  }
  const streaming = stream(world, history, patienceMs)
  const awaitEnd = async (): Promise<void> => {
    await user.must('sealJob', { id })
    await streaming
    history.endings.push({ job: await user.ended(id, patienceMs), items: await user.items(id) })
  }
  for (const step of plan.actions) {
    await time.sleep(step.afterMs)
    if (step.action === 'retry') await awaitEnd()
    await act(world, history, step)
  }
  await awaitEnd()
  await settleDown(world, id, sweepEveryMs)

  const lists = (['succeeded', 'skipped', 'failed', 'cancelled', 'pending', 'running'] as const).map((status) =>
    user.items(id, { status }),
  )
  history.last = {
    byStatus: (await Promise.all(lists)).flat(),
    byKey: await user.items(id, { key: 'k3' }),
    items: await user.items(id, { limit: 7 }),
    job: await user.job(id),
  }
  return history
}

async function act(world: World, history: JobHistory, { action, items }: JobPlan['actions'][number]): Promise<void> {
  const { user, time, random } = world
  const { id, accepted } = history
  switch (action) {
    case 'pause':
      await user.ask('pauseJob', { id })
      await time.sleep(random.int(0, 5000))
      await user.ask('resumeJob', { id })
      return
    case 'cancel':
      await user.ask('cancelJob', { id })
      return
    case 'cancelItem': {
      const index = random.int(0, accepted.length)
      history.cancelledItems.add(index)
      await user.ask('cancelItem', { id, index })
      return
    }
    case 'change': {
      const concurrency = random.int(1, 8)
      history.maxConcurrency = Math.max(history.maxConcurrency, concurrency)
      await user.ask('changeJob', { id, body: { concurrency } })
      return
    }
    case 'append': {
      // Twice at once with one key, as a caller that lost patience would.
      const ask = { id, body: { items }, key: user.newKey() }
      const answers = await Promise.all([user.ask('appendItems', ask), user.ask('appendItems', ask)])
      if (answers.every(({ status }) => status !== 200)) return
      accepted.push(...items)
      history.acceptedAt.push(...items.map(() => time.now))
      return
    }
    case 'retry':
      await Promise.all([user.ask('retryJob', { id }), user.ask('retryJob', { id })])
      return
    case 'purge':
      if (Object.keys(world.faults).length > 0) world.queue.purge()
  }
}

async function stream({ user, time }: World, { id, streamed }: JobHistory, patienceMs: number): Promise<void> {
  const startedAt = time.now
  let cursor: string | null | undefined
  while (cursor !== null && time.now - startedAt < patienceMs) {
    const page: ItemList = await user.must('listItems', { id, query: { order: 'finish', limit: 4, cursor } })
    streamed.push(...page.items)
    cursor = page.cursor
    if (page.items.length < 4) await time.sleep(1000 + (time.now - startedAt) / 10)
  }
}

/** Gives notices time to be delivered, and frozen workers time to wake and do harm. */
async function settleDown({ user, time, faults, workers }: World, id: string, sweepEveryMs: number): Promise<Job> {
  await time.sleep(faults.freeze || workers.length > 0 ? 13_000 : 1000)
  for (let waited = 0; ; waited++) {
    const job = await user.job(id)
    if (waited === 100 || (job.onFinish?.status !== 'pending' && job.callback?.status !== 'pending')) return job
    await time.sleep(sweepEveryMs)
  }
}

function watchFinalStatus({ table, time }: World): History['finalSpans'] {
  const spans: History['finalSpans'] = new Map()
  table.onWrite = (row) => {
    if (!row.indexed?.jobsSk) return
    const isFinal = row.indexed.status !== 'running' && row.indexed.status !== 'paused'
    const id = row.indexed.jobsSk as string
    const all = spans.get(id) ?? []
    const open = all.find(({ to }) => to === Number.POSITIVE_INFINITY)
    if (isFinal && !open) all.push({ from: time.now, to: Number.POSITIVE_INFINITY })
    if (!isFinal && open) open.to = time.now
    spans.set(id, all)
  }
  return spans
}
