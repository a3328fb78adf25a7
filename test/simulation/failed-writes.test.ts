import { afterEach, expect, it, vi } from 'vitest'
import { WorkerLost } from '../../lib/engine/timing.js'
import { sleep } from '../../lib/model/clock.js'
import { JournalStore } from '../../lib/store/journal-store.js'
import { items, scenario } from './scenario.js'

afterEach(() => void vi.restoreAllMocks())

/** Fails the first journal write that ends this item. Gives how many such writes were tried. */
function failFirstEndOf(index: number): () => number {
  const { appendEntry } = JournalStore.prototype
  let tries = 0
  vi.spyOn(JournalStore.prototype, 'appendEntry').mockImplementation(async function (this: JournalStore, ...entry) {
    if (entry[4].includes(`"type":"end","index":${index}`) && tries++ === 0) throw new WorkerLost('The table is away')
    return appendEntry.apply(this, entry)
  })
  return () => tries
}

// A slow item keeps the worker up after it has failed, by ignoring its signal.
const setup = ({ clock }) => ({
  run: ({ id }, { step }) => step('work', () => sleep(clock, id === 'slow' ? 5000 : 10)),
})

it.each([1, 2, 20])('a slice whose last write failed is not given up as done, in a job of %i', (count) => {
  const tries = failFirstEndOf(0)
  return scenario(setup, async ({ user, time }) => {
    const other = await user.submit([{ id: 'slow' }])
    await time.sleep(500)
    const id = await user.submit(items(count))
    for (const each of [id, other]) expect(await user.ended(each)).toMatchObject({ status: 'succeeded' })
    expect(await user.items(id)).toMatchObject(items(count).map(() => ({ status: 'succeeded' })))
    expect(tries()).toBeGreaterThan(1)
  })
})

it("an item's cancel stands when the write of its outcome fails", () => {
  const tries = failFirstEndOf(2)
  return scenario(setup, async ({ user, time }) => {
    const id = await user.submit([{ id: 'quick' }, { id: 'slow' }, { id: 'unwanted' }], { concurrency: 1 })
    await time.sleep(200)
    await user.must('cancelItem', { id, index: 2 })
    await user.ended(id)
    expect((await user.items(id)).map(({ status }) => status)).toEqual(['succeeded', 'succeeded', 'cancelled'])
    expect(tries()).toBe(2)
  })
})
