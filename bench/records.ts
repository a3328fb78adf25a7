import { type RecordInput, randomText } from './pipelines/records.js'

/** Inputs of 100 bytes as JSON. `failures` of them, spread evenly, fail. */
export function* records(count: number, port: number, failures = 0): Generator<RecordInput> {
  for (let id = 0; id < count; id++) {
    const fails = failures > 0 && id % (count / failures) === count / failures / 2
    const input = { id, port, ...(fails && { fails }), text: '' }
    yield { ...input, text: randomText(100 - JSON.stringify(input).length) }
  }
}
