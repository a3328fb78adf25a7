import type { Limit, NamedLimit, Rate } from '../../../lib/model/settings.js'
import { sumOf } from '../../../lib/model/sum.js'
import { type Call, peakOf, type Span, type Units, unitsOf } from '../world/downstream.js'
import {
  type Checker,
  callsOfItems,
  firstRunsOf,
  groupBy,
  hasKind,
  inputFinder,
  isFaultFree,
  itemOf,
  type OfItem,
  stepOf,
} from './history.js'
import type { History, JobHistory } from './play.js'

/** How long a slot or a permit may take to reach the work that waits for it, in another worker or in none yet. */
export const HAND_OFF_MS = 2000
/** The server does not see an item that is recording a step, so each call stands for this much more. */
const RECORDING_MS = 300
/** A rate may keep this much further within its bound than it must. */
const RATE_MARGIN = 1.15
const MAX_WINDOWS = 60

/** An item that has not started, or a step that its code has asked for. */
interface Waiter extends OfItem, Span {
  readonly what: string
  readonly units: Units
  readonly isStep: boolean
}

/** Nothing was done to the job that could rightly stop its items. */
const isLeftAlone = ({ plan: { options, actions } }: JobHistory): boolean =>
  !(options.deadlineMs ?? options.stopAfterFailures ?? options.stopAtFailureRate) &&
  actions.every(({ action }) => action === 'append')

function waitersOf(history: History): Waiter[] {
  const runs = new Map(firstRunsOf(history).map((run) => [itemOf(run), run.start]))
  const calls = groupBy(callsOfItems(history), stepOf)
  const never = history.world.time.now
  const unstarted = history.jobs.flatMap(({ id: jobId, accepted, acceptedAt }) =>
    accepted.map(({ at }, index) => {
      const what = itemOf({ jobId, index })
      const start = Math.max(acceptedAt[index], at ? Date.parse(at) : 0)
      // Its first step needs this, and an item need not start only to wait.
      return { jobId, index, what, start, end: runs.get(what) ?? never, units: { vendor: 1 }, isStep: false }
    }),
  )
  const asked = history.witness.asked.flatMap(({ at, ...step }) => {
    const own = calls.get(stepOf(step)) ?? []
    const next = own.find(({ start }) => start >= at)
    // With no call to follow, a step that had been called before was only replayed.
    return next || own.length === 0
      ? { ...step, what: stepOf(step), start: at, end: next?.start ?? never, isStep: true }
      : []
  })
  return [...asked, ...unstarted]
}

/** Whether a rate may have had no room for `units` at some time in the window. */
function isSpaced(
  rate: Rate | undefined,
  starts: { start: number; units: number }[],
  units: number,
  window: Span,
): boolean {
  if (!rate) return false
  const msAUnit = (rate.perMs / rate.count) * RATE_MARGIN
  return starts.some(
    ({ start, units: taken }) => start < window.end && start + (taken + units) * msAUnit > window.start,
  )
}

/** Whether a window of `perMs` may have been too full. */
function isSpent(
  rate: Rate | undefined,
  starts: { start: number; units: number }[],
  units: number,
  window: Span,
): boolean {
  if (!rate) return false
  const recent = starts.filter(({ start }) => start < window.end && start + rate.perMs * RATE_MARGIN > window.start)
  return sumOf(recent, (each) => each.units) + units > rate.count
}

/** The work that waited for a whole window in which nothing that it needs was ever used up. Doubt excuses it. */
function idleIn(history: History, window: Span, waiters: Waiter[], isJudged: (waiter: Waiter) => boolean) {
  const { plan, world, witness, jobs } = history
  const inputOf = inputFinder(history)
  const overlaps = ({ start, end }: Span): boolean => start < window.end && end > window.start
  const inWindow = (calls: Call[]): Call[] =>
    calls.map((call) => ({ ...call, end: call.end + RECORDING_MS })).filter(overlaps)
  const steps = waiters.filter((waiter) => waiter.isStep && overlaps(waiter))

  // A limit that is full for its heaviest waiter is rightly kept from lighter ones.
  const isFull = ([name, { concurrency = Number.POSITIVE_INFINITY, rate, quota }]: [string, NamedLimit]): boolean => {
    const calls = world.downstream.calls.filter(unitsOf(name))
    const wanted = Math.max(1, ...steps.map(unitsOf(name)))
    const starts = calls.map((call) => {
      const { estimate = 1, cost = 1 } = name === 'tokens' ? (inputOf(call)?.tokens ?? {}) : {}
      return { start: call.start, units: Math.max(estimate, cost) }
    })
    return (
      peakOf(inWindow(calls), undefined, unitsOf(name)) + wanted > concurrency ||
      isSpaced(rate, starts, wanted, window) ||
      [rate, quota].some((each) => isSpent(each, starts, wanted, window))
    )
  }
  const full = new Set(Object.entries(plan.settings.limits).flatMap((limit) => (isFull(limit) ? limit[0] : [])))
  const isBlocked = ({ units }: Waiter): boolean => Object.keys(units).some((name) => full.has(name))
  // So are the other limits of a step that takes several.
  for (const _ in plan.settings.limits) {
    for (const { units } of steps.filter(isBlocked)) for (const name in units) full.add(name)
  }

  const holders: (OfItem & Span)[] = [...inWindow(callsOfItems(history)), ...steps.filter(isBlocked)]
  const hasRoom = (
    waiter: Waiter,
    { concurrency = Number.POSITIVE_INFINITY, rate }: Limit,
    shares: (item: OfItem) => boolean,
  ) => {
    const others = holders.filter((holder) => shares(holder) && itemOf(holder) !== itemOf(waiter))
    const starts = rate ? witness.runs.filter(shares).map(({ start }) => ({ start, units: 1 })) : []
    return peakOf(others, itemOf) < concurrency && !isSpaced(rate, starts, 1, window)
  }
  return waiters.find((waiter) => {
    if (waiter.start > window.start || waiter.end < window.end || !isJudged(waiter) || isBlocked(waiter)) return false
    // A later step that is backed up rightly holds back new items.
    if (!waiter.isStep && full.size > 0) return false
    const { options } = (jobs.find(({ id }) => id === waiter.jobId) as JobHistory).plan
    // With a concurrency of 1 items start in order, so only the next one can have room.
    const isAhead = (other: Waiter): boolean =>
      !other.isStep && other.jobId === waiter.jobId && other.index < waiter.index && overlaps(other)
    if (
      !waiter.isStep &&
      [options, plan.settings].some(({ concurrency }) => concurrency === 1) &&
      waiters.some(isAhead)
    )
      return false
    return (
      hasRoom(waiter, plan.settings, () => true) &&
      hasRoom(waiter, options, ({ jobId }) => jobId === waiter.jobId) &&
      hasRoom(waiter, plan.group ?? {}, (item) => inputOf(item)?.host === inputOf(waiter)?.host)
    )
  })
}

/** Judged only where no fault, skew, hold or deploy can be the cause. */
export const nothingIdles: Checker = function* (history) {
  const { plan, world, jobs } = history
  const { calls, refused } = world.downstream
  if (!isFaultFree(history) || plan.deployAfterMs || refused.length > 0 || hasKind(history, 'busy', 'hang')) return
  const judged = new Set(jobs.filter(isLeftAlone).map(({ id }) => id))
  const isJudged = ({ jobId }: Waiter): boolean => judged.has(jobId)
  const waiters = waitersOf(history)
  // If work could have started earlier, it could at the end of its wait. Long silences come first.
  const silences = calls.filter(({ start }, at) => start - (calls[at - 1]?.start ?? 0) > HAND_OFF_MS)
  const long = waiters.filter((waiter) => isJudged(waiter) && waiter.end - waiter.start > HAND_OFF_MS)
  const ends = [...silences.map(({ start }) => start), ...long.map(({ end }) => end)].map(
    (end) => Math.floor(end / 100) * 100,
  )
  for (const end of long.length > 0 ? [...new Set(ends)].slice(0, MAX_WINDOWS) : []) {
    const idle = idleIn(history, { start: end - HAND_OFF_MS, end }, waiters, isJudged)
    if (!idle) continue
    yield `${idle.what} waited ${Math.round(idle.end - idle.start)} ms, and had room for the ${HAND_OFF_MS} ms up to ${end}`
    return
  }
}
