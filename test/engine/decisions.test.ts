import { describe, expect, it } from 'vitest'
import { fairShare } from '../../lib/engine/limits/fair-share.js'
import { adapt, hold, lift, outageIn, watchOutage } from '../../lib/engine/limits/feedback.js'
import { planCalls } from '../../lib/engine/roster/calls.js'
import { noteNews } from '../../lib/engine/roster/news.js'
import { byNeed, itemsWanted, jobsWanted } from '../../lib/engine/worker/decide.js'
import { isOutdated, parkingFor, whileStalled } from '../../lib/engine/worker/parking.js'
import { loadOf, workersWanted } from '../../lib/engine/worker/scaling.js'
import { newLedger } from '../../lib/store/ledger-store.js'

const NOW = 1_000_000
const NEVER = Number.POSITIVE_INFINITY

describe('a worker', () => {
  const alone = { slots: 50, free: 0, ahead: 0, jobs: 1, isOnly: true }

  it.each([
    ['a round ahead when it can have no help', alone, { running: 50, held: 0 }, 50],
    ['nothing ahead when others could run it', { ...alone, isOnly: false }, { running: 50, held: 0 }, 0],
    [
      'a round ahead when there is plenty for all',
      { ...alone, isOnly: false },
      { running: 50, held: 0, unclaimed: 200 },
      50,
    ],
    ['what it gets through while claiming', { ...alone, isOnly: false, ahead: 200 }, { running: 50, held: 20 }, 180],
    ["a new job's even share", { ...alone, isOnly: false, jobs: 5 }, { running: 0, held: 0 }, 10],
    [
      "no more than the job's concurrency",
      { ...alone, isOnly: false, free: 50 },
      { running: 0, held: 0, concurrency: 3, unclaimed: 5 },
      3,
    ],
  ])('claims %s', (_, capacity, job, wanted) => {
    expect(itemsWanted(capacity, { concurrency: 100, unclaimed: 150, ...job })).toBe(wanted)
  })

  it.each([
    ['has fewer running', [3, 0, 9], [4, 0, 1]],
    ['has waited longer', [3, 0, 1], [3, 0, 9]],
    ['has far fewer in other workers', [30, 0, 9], [10, 90, 1]],
    ['has fewer here, where other workers have about as many of each', [10, 90, 9], [11, 50, 1]],
  ])('gives a slot to the job that %s', (_, ...both) => {
    const [first, second] = both.map(([size, shareElsewhere, startedAt]) => ({
      running: { size },
      shareElsewhere,
      startedAt,
    }))
    expect([second, first].sort(byNeed)).toEqual([first, second])
  })

  it.each([
    ['one for each free slot, and a few more', { ...alone, free: 20 }, { all: 30, queued: 0 }, 25],
    ['a few even when it is full', alone, { all: 1, queued: 0 }, 5],
    ['none while those still wait', alone, { all: 55, queued: 5 }, 0],
    ['none once its hand is full of blocked ones', { ...alone, free: 50 }, { all: 200, queued: 0 }, 0],
  ])('takes jobs: %s', (_, capacity, inHand, wanted) => {
    expect(jobsWanted(capacity, inHand)).toBe(wanted)
  })

  const busy = { startable: 40, running: 10, waiting: 0, isHeldBack: false, startedAt: NOW, limitedAt: NOW - 3000 }
  const unstarted = { ...busy, running: 0, startedAt: NOW - 3000 }

  it.each([
    ['a job that meets no limit', 0, [busy], { isFull: true, backlog: 47, unhindered: 40, stuck: 0 }],
    ['items that wait in their slots', 0, [{ ...busy, waiting: 6, limitedAt: NOW }], { unhindered: 0, stuck: 6 }],
    ["slots that a job's rate leaves free", 4, [{ ...busy, isHeldBack: true }], { isFull: false, stuck: 4 }],
    ['a job that will soon get a slot', 0, [unstarted, { ...busy, limitedAt: NOW }], { backlog: 87, unhindered: 0 }],
    ['one that gets none', 0, [unstarted, { ...unstarted, running: 10, limitedAt: NOW }], { unhindered: 40 }],
    ['all its slots as stuck until it has run something', 10, [{ ...unstarted, hasRate: true }], { stuck: 100 }],
  ])('counts %s', (_, free, jobs, load) => {
    const settings = { limits: {}, group: null, itemsPerWorker: 100 }
    expect(loadOf({ slots: 10, free, queued: 7, isHungry: false }, jobs, settings, NOW)).toMatchObject(load)
  })

  const full = { isFull: true, isHungry: false, backlog: 1000, unhindered: 0, stuck: 0, hasLimits: false }

  it.each([
    ['enough for the backlog', full, 12],
    ['nobody while it has room', { ...full, isFull: false }, 2],
    ['nobody while another has room', { ...full, isHungry: true }, 2],
    ['twice as many where a limit may bind', { ...full, hasLimits: true }, 4],
    ['nobody once a quarter of the slots wait', { ...full, hasLimits: true, stuck: 50 }, 2],
    ['for jobs that do not wait, even then', { ...full, hasLimits: true, stuck: 50, unhindered: 30 }, 3],
  ])('calls %s', (_, load, wanted) => {
    expect(workersWanted(load, 2, { concurrency: 5000, itemsPerWorker: 100, limits: {} })).toBe(wanted)
  })

  it.each([
    ['waits for what is near', [NOW + 1000], 0, 'wait'],
    ['parks for what is far', [NOW + 60_000, NOW + 5000], 0, 'park'],
    ['waits a while for what is not known', [NEVER, NOW + 60_000], 1000, 'wait'],
    ['then gives up its slots', [NEVER], 2500, 'yield'],
    ['does not wait for ever for a start that others keep taking', [NOW + 1000], 7500, 'yield'],
  ])('with a stalled job %s', (_, times, stalledMs, decision) => {
    const holdups = times.map((until) => ({ until }))
    expect(whileStalled(holdups, stalledMs, NOW)).toBe(decision)
  })

  const atVendor = { until: NOW + 9000, limit: { name: 'vendor', units: 5 } }

  it.each([
    ["not at all for its items' own times", [{ until: NOW + 9000, isOwnTime: true }], [], null],
    ["in a limit's line", [atVendor], [], { until: NOW + 9000, limit: 'vendor', units: 5, isInLine: true }],
    ['by time if an item falls due', [atVendor], [{ wakeAt: NOW + 4000 }], { until: NOW + 4000, isInLine: undefined }],
  ])('parks a job %s', (_, holdups, todo, parking) => {
    expect({ parking: parkingFor(holdups, todo, NOW) }).toMatchObject({ parking })
  })

  it.each([
    ['nothing has changed', false, {}, false],
    ['a user has changed the job', false, { touchedAt: 2 }, true],
    ['items were appended', false, { total: 11 }, true],
    ['it has stopped', false, { stop: {} }, true],
    ['only items of the closed groups are due', true, { todo: [{ wakeAt: 0, groups: ['g:a'] }] }, false],
    ['items of unseen groups are due', true, { todo: [{ wakeAt: 0 }] }, true],
    ['those are due later', true, { todo: [{ wakeAt: NOW + 1 }] }, false],
  ])('thinks again before it parks a job, or not, if %s', (_, isByGroups, change, outdated) => {
    const knew = { touchedAt: 1, total: 10, stop: null, todo: [{ wakeAt: 0 }] }
    expect(isOutdated({ knew, isByGroups }, { ...knew, ...change }, NOW)).toBe(outdated)
  })
})

it.each([
  ['all of it when they fit', [{ want: 4 }, { want: 6 }], [4, 6]],
  ['the odd permit to the earlier turn', [{ want: 9 }, { want: 9 }, { want: 9 }], [4, 3, 3]],
  ['a heavy call all it needs', [{ want: 8, least: 8 }, { want: 9 }], [8, 2]],
  [
    'nothing to those behind one that does not fit',
    [{ want: 6, least: 6 }, { want: 6, least: 6 }, { want: 1 }],
    [6, 0, 0],
  ],
])('a limit of 10 gives %s', (_, wants, shares) => {
  const all = wants.map((each, turn) => ({ ...each, id: `w${turn}`, turn }))
  expect(all.map((me, at) => fairShare(10, me, all.toSpliced(at, 1)))).toEqual(shares)
})

describe('the ledger', () => {
  const live = { workers: { a: { expires: NOW + 60_000, shares: {} } }, alarmAt: NOW + 61_000 }

  it.each([
    ['a worker at once for a job that is due', {}, NOW, [0]],
    ['one a little early for a later job', {}, NOW + 30_500, [30]],
    ['none yet for a job that is an hour off', {}, NOW + 3_600_000, []],
    ['none while one is on its way', { calls: [NOW - 100] }, NOW, []],
    ['another when that one never came', { calls: [NOW - 4000] }, NOW, [0]],
    ['none while a worker lives', live, NOW, []],
    ['those that a full worker wants', { ...live, wanted: 3 }, NOW, [0, 0]],
    ['a look when a lease would end', { ...live, alarmAt: 0 }, NOW, [61]],
  ])('calls %s', (_, fields, at, delays) => {
    const ledger = { ...newLedger(), ...fields }
    noteNews(ledger, { id: 'job', at }, NOW)
    expect(planCalls(ledger, NOW)).toEqual(delays)
  })

  it('is not changed by each of many new jobs', () => {
    const ledger = { ...newLedger(), ...live }
    for (let job = 0; job < 500; job++) noteNews(ledger, { id: `job${job}`, at: NOW + job }, NOW + job)
    expect(ledger.agenda.stamp).toBe(9)
  })
})

describe('a limit learns', () => {
  const seen = (answer, at, more = {}) => ({
    step: 'get',
    answer,
    at,
    startedAt: at - 10,
    item: `${at}`,
    hasWorked: true,
    ...more,
  })
  const stateAfter = (learn, observations, state = {}) => observations.reduce(learn, state)
  const holding = (state, each) => hold(state, each, {})
  const watching = (state, each) => watchOutage(state, each, 900_000)
  const failures = (count, more?) => Array.from({ length: count }, (_, at) => seen('unavailable', NOW + at, more))

  it.each([
    ['the time that was named', [seen('throttled', NOW, { retryAt: NOW + 7000 })], NOW + 7000],
    ['a second where none was', [seen('throttled', NOW)], NOW + 1000],
    ['no more for a call that was already out', [seen('throttled', NOW), seen('throttled', NOW + 5)], NOW + 1000],
    ['twice as long the next time', [seen('throttled', NOW), seen('throttled', NOW + 1010)], NOW + 3010],
    [
      'a second again after a success',
      [seen('throttled', NOW), seen('ok', NOW + 1010), seen('throttled', NOW + 2000)],
      NOW + 3000,
    ],
  ])('to hold for %s', (_, observations, until) => {
    expect(stateAfter(holding, observations).hold.until).toBe(until)
  })

  it.each([
    ['20 items in a row', failures(20), true],
    ['19', failures(19), false],
    ['one item 20 times', failures(20, { item: 'same' }), false],
    ['20 with a success between', failures(20).toSpliced(10, 0, seen('ok', NOW + 10)), false],
    [
      "20 with another step's success between",
      failures(20).toSpliced(10, 0, seen('ok', NOW + 10, { step: 'other' })),
      true,
    ],
    ['20 at a step that never worked', failures(20, { hasWorked: false }), false],
    ['20 and then a probe that succeeds', [...failures(20), seen('ok', NOW + 500)], false],
  ])('whether %s are an outage', (_, observations, isDown) => {
    expect(outageIn(stateAfter(watching, observations), NOW + 1000) !== undefined).toBe(isDown)
  })

  it('that a lift ends only what began before it', () => {
    const held = stateAfter(holding, [seen('throttled', NOW, { retryAt: NOW + 9000 })])
    expect(lift(held, NOW - 1, NOW + 1)).toBe(held)
    expect(lift(held, NOW, NOW + 1).hold.lifted).toBe(true)
  })

  it.each([
    ['doubles while callers wait', ['ok', 'ok'], NEVER, 16],
    ['stays while none does', ['ok', 'ok'], -1, 4],
    ['stops at the ceiling', Array(9).fill('ok'), NEVER, 64],
    ['goes back one rise at a refusal', ['ok', 'ok', 'throttled'], NEVER, 8],
    ['is never less than one call', Array(30).fill('timedOut'), NEVER, 1],
  ])('an adaptive level that %s', (_, answers, blockedAt, concurrency) => {
    const limit = { concurrency: 64, adaptive: true }
    const observations = answers.map((answer, round) => seen(answer, NOW + round * 300))
    const { adaptive = { level: 1 / 16 } } = stateAfter(
      (state, each) => adapt(state, each, limit, blockedAt),
      observations,
    )
    expect(adaptive.level * 64).toBe(concurrency)
  })
})
