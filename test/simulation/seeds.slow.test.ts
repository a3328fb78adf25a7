import { afterEach, describe, expect, it, vi } from 'vitest'
import { Lease } from '../../lib/engine/worker/lease.js'
import { JournalStore } from '../../lib/store/journal-store.js'
import { judge } from './seeded/checkers.js'
import { planOf } from './seeded/plan.js'
import { play } from './seeded/play.js'
import { World } from './world/world.js'

const BATCH = 25

it.each(Array.from({ length: 7 }, (_, batch) => (1 + batch) * BATCH))(
  `keeps every promise under ${BATCH} seeds from %i`,
  async (first) => {
    for (let seed = first; seed < first + BATCH; seed++) {
      expect(judge(await play(seed)), `npm run simulate -- 1 ${seed}`).toEqual([])
    }
  },
)

it.each([
  ["a lost worker's slice in a parked job", 266],
  ['a full worker and a shared rate', 599],
  ['a rate behind a full concurrency', 824],
  ['a permit that its holder no longer needs', 1722],
  ["a group's rate behind a job's", 2869],
  ['a lost write after throttling, near the deadline', 2906],
  ['a shared rate under a hold', 2930],
  ['a rate behind a spent quota', 5344],
])('keeps every promise with %s', async (_, seed) => {
  expect(judge(await play(seed)), `npm run simulate -- 1 ${seed}`).toEqual([])
})

describe('the checkers object', () => {
  afterEach(() => void vi.restoreAllMocks())

  async function complaintOf(checker: RegExp, fault?: string): Promise<string | undefined> {
    for (let seed = 0; seed < 2000; seed++) {
      if (fault && !planOf(seed).faults[fault]) continue
      const complaint = judge(await play(seed)).find((each) => checker.test(each))
      if (complaint) return complaint
    }
  }

  it('when a stale worker is not fenced out of a journal', async () => {
    const { appendEntry } = JournalStore.prototype
    vi.spyOn(JournalStore.prototype, 'appendEntry').mockImplementation(async function (
      this: JournalStore,
      job,
      id,
      seq,
      ...entry
    ) {
      for (let free = seq; !(await appendEntry.call(this, job, id, free, ...entry)); ) free++
      return true
    })
    expect(await complaintOf(/^(oneOutcomeEach|jobsEnd)/, 'freeze')).toBeDefined()
  })

  it('when code starts though it may outlast its leases', async () => {
    const { judge: byTheRule } = Lease.prototype
    vi.spyOn(Lease.prototype, 'nextExpiry').mockImplementation((now) => now + 1500)
    vi.spyOn(Lease.prototype, 'judge').mockImplementation(function (this: Lease, timeoutMs, _needsNews, now) {
      return byTheRule.call(this, timeoutMs, false, now) === 'outOfTime' ? 'outOfTime' : 'go'
    })
    expect(await complaintOf(/^limitsHold|final status/, 'kill')).toBeDefined()
  })

  it('when code starts whatever the deadline says', async () => {
    vi.spyOn(Lease.prototype, 'judge').mockReturnValue('go')
    expect(await complaintOf(/^noTimeout/)).toBeDefined()
  })

  it('when the sweeper does nothing', async () => {
    vi.spyOn(World.prototype, 'sweep').mockResolvedValue()
    expect(await complaintOf(/^jobsEnd: \w+ did not end/, 'lose')).toBeDefined()
  })
})
