import { expect, it } from 'vitest'
import { systemClock } from '../../lib/model/clock.js'
import { PatientTable } from '../../lib/store/patient-table.js'
import { Store } from '../../lib/store/store.js'
import { type Row, type Table, Unavailable } from '../../lib/store/table.js'

/** How long a writer with four rivals waits after each lost round. Its clock jumps, and its chance is the worst. */
async function waitsAfter(roundsMs: number[], giveUpAt: number): Promise<number[]> {
  let now = 0
  const waits: number[] = []
  const after = (ms: number, fn: () => void) => {
    waits.push(ms)
    now += ms
    queueMicrotask(fn)
    return () => {}
  }
  const left = [...roundsMs]
  const round = async () => {
    if (left.length === 0) return true
    now += left.shift()
  }
  await new Store({} as Table, { now: () => now, random: () => 1, after }, giveUpAt).untilWritten(round, () => 4)
  return waits
}

it.each([
  ['for as long as its rivals need', [10, 10, 10, 10], 60_000, [30, 80, 80]],
  ['no longer for a round that was throttled', [10, 10, 2000], 60_000, [30, 80]],
  ['for half of its time at most', [1000, 1000], 3000, [500]],
])('a writer that loses a row waits %s', async (_, roundsMs, giveUpAt, waits) => {
  expect(await waitsAfter(roundsMs, giveUpAt)).toEqual(waits)
})

it.each([
  ['is sent again while the row is as it was', 7, { isWritten: true, puts: 2 }],
  ['is not sent again once it has lost', 8, { isWritten: false, puts: 1 }],
])('a write that was throttled %s', async (_, version, expected) => {
  let puts = 0
  const table = {
    get: async () => ({ version }),
    put: async () => (++puts === 1 ? Promise.reject(new Unavailable('throttled')) : version === 7),
  }
  const isWritten = await new PatientTable(table as unknown as Table, systemClock).put({ version: 8 } as Row, 7)
  expect({ isWritten, puts }).toEqual(expected)
})
