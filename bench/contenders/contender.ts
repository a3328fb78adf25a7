import type { Work } from '../work.js'

export interface Contender {
  readonly name: string
  /** From handing the items over to knowing that all are done. */
  run(items: readonly Work[], concurrency: number): Promise<void>
  stop(): Promise<void>
}
