/** Something that invokes a function by itself. */
export interface Trigger {
  /** Starts no more invocations, and resolves when those it started have ended. */
  stop(): Promise<void>
}
