import type { Item, Trace } from '../../model/shapes.js'
import type { JobRow } from '../../store/job-row.js'
import { fromJson } from '../item/values.js'
import { ItemList, type Readers } from './item-list.js'
import { refuseIfAbsent } from './items.js'

/** Lambda answers with at most 6 MB, and the body is escaped once more on the way. Later values are left out. */
const MAX_VALUE_CHARS = 800_000

export async function readTrace(services: Readers, job: JobRow, index: number): Promise<Trace> {
  refuseIfAbsent(job, index)
  const list = new ItemList(services, job, {})
  const span = await list.load([index, index + 1])
  const values = list.valuesOf(span, index)
  const [state] = await Promise.all([list.stateOf(span, index), list.add(span, [index])])
  const { key, input, status, error } = list.items[0] as Item

  const steps: Trace['steps'] = []
  let chars = 0
  for (const { name, value, undo } of state.steps) {
    const isOmitted = value !== undefined && chars > MAX_VALUE_CHARS
    const json = value === undefined || isOmitted ? undefined : await values.read(value)
    chars += json?.length ?? 0
    steps.push({ name, value: fromJson(json), undone: undo === 'done' || undefined, omitted: isOmitted || undefined })
  }
  const attempts = await Promise.all(state.traces.map(async (trace) => JSON.parse(await values.read(trace))))
  return { index, key, input, status, error, steps, attempts }
}
