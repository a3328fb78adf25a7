import type { Settings } from '../../model/settings.js'
import type { Pipeline } from '../../pipeline/types.js'
import type { Stop } from '../../store/job-row.js'
import type { Ledger } from '../../store/ledger-row.js'
import type { Surroundings } from '../item/host.js'
import type { Limiter } from '../limits/limiter.js'
import type { Invocation } from '../ports.js'
import type { Admission, Judgement } from './admission.js'
import type { Capacity } from './decide.js'

/** `draining` starts no more items, and `leaving` no more steps either. */
export type Phase = 'working' | 'draining' | 'leaving'

/** Why no item can run: the pipeline did not load, or a job's params do not fit it. */
export type Unrunnable = Pick<Stop, 'message' | 'error'>

export type Loaded = Pipeline | Unrunnable

/** What a job asks of the worker that has it in hand. */
export interface Shared {
  readonly invocation: Invocation
  readonly worker: string
  readonly limiter: Limiter
  readonly admission: Admission
  readonly timeout: Surroundings['timeout']
  pipeline(): Loaded
  settings(): Settings
  ledger(): Ledger
  capacity(): Capacity
  /** How much of the memory for waiting items is taken, from 0 to 1. */
  fullness(): number
  phase(): Phase
  /** The worker's time has run out, and no item of any job has run in it. */
  isFutile(): boolean
  /** The rule for time. */
  judge(timeoutMs: number, needsNews: boolean): Judgement
  /** So many of the other workers' slots wait for limits that more would only wait too. */
  areOthersBackedUp(): boolean
  mayRunDuty(): boolean
  /** The job has other limits than before. */
  limitsChanged(): void
  /** A hold was lifted. */
  lifted(): void
  /** The job's row, or its slices, have news. */
  changed(): void
  /** Items have gone back to the job's row. */
  putBack(): void
  fail(error: unknown): void
}
