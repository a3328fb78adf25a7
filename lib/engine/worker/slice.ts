import { notBeforeOf } from '../../input/fields.js'
import type { Claim, JobRow, Todo } from '../../store/job-row.js'
import type { ItemRecord } from '../../store/journal-row.js'
import type { Inputs } from '../inputs/inputs.js'
import type { ItemState } from '../item/state.js'
import type { Turn } from '../item/turn.js'
import type { Holding } from '../job/claims.js'
import { Journal, type JournalEvents, type Waiter } from '../journal/journal.js'
import { openJournal } from '../journal/open.js'
import { loadState } from '../journal/read.js'
import type { Services } from '../ports.js'

/** Nothing waits on most records, so they can share a write with others. */
export const NOTE_PATIENCE_MS = 25
const MAX_GROUP_TAGS = 16

/** An unfinished item in a slice that this worker holds. */
export interface Task {
  readonly index: number
  readonly inputJson: string
  readonly state: ItemState
  readonly slice: Slice
  readonly notBefore: number
  /** Due items start in this order. */
  readonly place: number
  /** The key of its group's gate. */
  group?: string
  /** Why it has no group in a pipeline that has them. */
  groupError?: unknown
  /** One of its steps names a group that is closed until then. */
  heldUntil?: number
  /** Set while it has a slot. */
  turn?: Turn
}

export interface Closure {
  /** 0 if that is not known. */
  readonly until: number
  readonly why: 'group' | 'retryAfter'
}

/** By index. Those that had to wait for their time go first, by that time in tenths of a second, so none is very late. */
const placeOf = ({ createdAt }: JobRow, index: number, notBefore: number): number =>
  notBefore > createdAt ? Math.ceil((notBefore - createdAt) / 100) * 2 ** 24 + index - 2 ** 53 : index

export const dueTimeOf = ({ notBefore, state, heldUntil = 0 }: Task): number =>
  Math.max(notBefore, heldUntil, state.wait?.until ?? 0)

export const whyWaiting = ({ state, heldUntil }: Task): NonNullable<Todo['why']> =>
  state.wait?.why ?? (heldUntil ? 'retryAfter' : 'schedule')

/** Once a job stops, only these still have anything to do. */
export const needsUndoing = ({ state }: Task): boolean => state.ending !== undefined || state.nextUndo !== undefined

/** Consecutive items that one worker has claimed, with their journal. */
export class Slice implements Holding {
  readonly from: number
  readonly token: number
  to: number
  /** Finished items are forgotten. */
  readonly tasks = new Map<number, Task>()
  /** Tasks that have a slot, or are about to. */
  busy = 0
  /** One past the last item that was ever given a slot here. */
  startedTo = 0
  chars = 0

  static async open(
    services: Services,
    inputs: Inputs,
    job: JobRow,
    claim: Claim,
    events: Omit<JournalEvents, 'moved'>,
  ): Promise<Slice> {
    const { store } = services
    const [opened, texts] = await Promise.all([openJournal(store, job, claim), inputs.read(job, claim.range)])
    const { fold } = opened
    const journal = new Journal(services, opened, {
      ...events,
      moved(values) {
        for (const { index, name, json, value } of values) {
          const step = slice.tasks.get(index)?.state.stepNamed(name)
          if (step?.value === json) step.value = value
        }
      },
    })
    const slice = new Slice(journal, claim, fold.isCareful, opened.length)
    const { notBeforeField } = job.options
    const indexes = texts.map((_, at) => slice.from + at).filter((index) => !fold.items.get(index)?.progress.end)
    const loading = indexes.map((index) => loadState(store, job.id, fold, index))
    const states = loading.some((each) => each instanceof Promise)
      ? await Promise.all(loading)
      : (loading as ItemState[])
    for (const [at, index] of indexes.entries()) {
      const inputJson = texts[index - slice.from] as string
      const notBefore = notBeforeField === undefined ? 0 : notBeforeOf(JSON.parse(inputJson), notBeforeField)
      slice.tasks.set(index, {
        index,
        inputJson,
        state: states[at] as ItemState,
        slice,
        notBefore,
        place: placeOf(job, index, notBefore),
      })
      slice.chars += inputJson.length
    }
    return slice
  }

  private constructor(
    readonly journal: Journal,
    { range, token }: Claim,
    /** A worker was lost here, so every start is recorded. */
    readonly isCareful: boolean,
    private readonly firstSeq: number,
  ) {
    this.from = range[0]
    this.to = range[1]
    this.token = token
  }

  get uncounted(): Holding['uncounted'] {
    return this.journal.uncounted
  }

  /** A lost worker got something done here that the job row has not counted. */
  get hasUncountedPast(): boolean {
    return this.uncounted.some(({ seq, isProgress }) => isProgress && seq < this.firstSeq)
  }

  /** Failed items that the job row has not counted, stored or not. */
  get uncountedFailures(): number {
    const unstored = this.journal.unstored.filter((record) => record.type === 'end')
    const endings = [...this.uncounted.flatMap((tally) => tally.endings), ...unstored]
    return endings.filter(({ outcome }) => outcome === 'failed').length
  }

  /** From here on, its items could as well be a slice of their own. A careful slice stays whole, to stay careful. */
  get untouchedFrom(): number {
    return this.isCareful ? this.to : Math.min(this.to, Math.max(this.startedTo, this.journal.to))
  }

  /** It was claimed alone, and its item has not run. */
  get isUnusedProbe(): boolean {
    return this.to === this.from + 1 && this.untouchedFrom === this.from
  }

  /** The item's outcome is decided, and that is stored. */
  hasSettled(index: number): boolean {
    const state = this.tasks.get(index)?.state
    const isDecided = index >= this.from && index < this.to && (!state || (state.end ?? state.ending) !== undefined)
    return isDecided && !this.journal.hasFailed && !this.journal.unstored.some((record) => record.index === index)
  }

  /** Applies the record now, and stores it within `patienceMs`. */
  add({ state }: Task, record: ItemRecord, patienceMs = NOTE_PATIENCE_MS, waiter?: Waiter): void {
    state.apply(record)
    this.journal.add(record, patienceMs, waiter)
  }

  /** What the job must still come back for. `closureOf` tells of a task whose group was found closed. */
  leftOver(isStopping: boolean, closureOf: (task: Task) => Closure | undefined): Omit<Todo, 'range'> | undefined {
    const tasks = [...this.tasks.values()]
    if (tasks.length === 0) return undefined
    const toUndo = tasks.filter(needsUndoing)
    const kind = this.journal.to > this.from ? 'slice' : 'fresh'
    const todo = { kind, undo: toUndo.length > 0 || undefined } as const
    if (isStopping) {
      const times = toUndo.map((task) => (task.state.ending ? dueTimeOf(task) : 0))
      return { ...todo, wakeAt: times.length > 0 ? Math.min(...times) : 0, why: 'backoff' }
    }
    const startOf = (task: Task): number => Math.max(dueTimeOf(task), closureOf(task)?.until ?? 0)
    const next = tasks.reduce((a, b) => (startOf(b) < startOf(a) ? b : a))
    const isHeld = tasks.every((task) => closureOf(task) !== undefined)
    const groups = isHeld ? [...new Set(tasks.flatMap(({ group }) => group ?? []))].slice(0, MAX_GROUP_TAGS) : undefined
    return {
      ...todo,
      wakeAt: startOf(next),
      why: startOf(next) > dueTimeOf(next) ? closureOf(next)?.why : whyWaiting(next),
      groups,
    }
  }
}
