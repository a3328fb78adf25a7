import { expect, it } from 'vitest'
import { Store } from '../../lib/store/store.js'
import type { Table } from '../../lib/store/table.js'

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
