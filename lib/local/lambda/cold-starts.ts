import { availableParallelism } from 'node:os'

/** Lets one process start for each core. More would finish no sooner, and would starve the running invocations. */
export class ColdStarts {
  readonly #queue: (() => Promise<void>)[] = []
  #free = availableParallelism()

  /** `start` must not reject. */
  enqueue(start: () => Promise<void>): void {
    this.#queue.push(start)
    void this.#next()
  }

  async #next(): Promise<void> {
    const start = this.#free > 0 && this.#queue.shift()
    if (!start) return
    this.#free--
    await start()
    this.#free++
    void this.#next()
  }
}
