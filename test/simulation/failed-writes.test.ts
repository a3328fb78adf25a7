import { afterEach, expect, it, vi } from 'vitest'
import { WorkerLost } from '../../lib/engine/timing.js'
import { sleep } from '../../lib/model/clock.js'
import { JournalStore } from '../../lib/store/journal-store.js'
import { items, scenario } from './scenario.js'

afterEach(() => void vi.restoreAllMocks())

it.each([1, 2, 20])('a slice whose last write failed is not given up as done, in a job of %i', (count) => {
  const { appendEntry } = JournalStore.prototype
  let failures = 0
  vi.spyOn(JournalStore.prototype, 'appendEntry').mockImplementation(async function (this: JournalStore, ...entry) {
    if (entry[4].includes('"type":"end","index":0') && failures++ === 0) throw new WorkerLost('The table is away')
    return appendEntry.apply(this, entry)
  })
  // Another job's item keeps the worker up after it has failed, by ignoring its signal.
  const setup = ({ clock }) => ({
    run: ({ id }, { step }) => step('work', () => sleep(clock, id === 'slow' ? 5000 : 10)),
  })
  return scenario(setup, async ({ user, time }) => {
    const other = await user.submit([{ id: 'slow' }])
    await time.sleep(500)
    const id = await user.submit(items(count))
    for (const each of [id, other]) expect(await user.ended(each)).toMatchObject({ status: 'succeeded' })
    expect(await user.items(id)).toMatchObject(items(count).map(() => ({ status: 'succeeded' })))
    expect(failures).toBeGreaterThan(1)
  })
})
