import type { Work } from '../work.js'

export interface Contender {
  readonly name: string
  /** For one so slow that a whole workload would take a minute to warm it up. */
  readonly warmUpItems?: number
  /** From handing the items over to knowing that all are done. */
  run(items: readonly Work[], concurrency: number): Promise<void>
  stop(): Promise<void>
}
