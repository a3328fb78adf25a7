import { AsyncLocalStorage } from 'node:async_hooks'
import { syncBuiltinESMExports } from 'node:module'
import type { Supervisor, Telemetry } from '../engine/ports.js'
import type { Watchdog } from './watchdog.js'

type Blame = (error: unknown) => void

class ProcessExitError extends Error {
  override name = 'ProcessExitError'
}

/** Keeps one item's stray error from ending the process that its neighbours run in. */
export class ProcessSupervisor implements Supervisor {
  private readonly owner = new AsyncLocalStorage<Blame>()
  private hasTakenOver = false

  constructor(
    private readonly watchdog: Pick<Watchdog, 'allowBlockingUntil'>,
    private readonly telemetry: Telemetry,
  ) {}

  watch<T>(blame: Blame, fn: () => T): T {
    if (!this.hasTakenOver) this.takeOver()
    return this.owner.run(blame, fn)
  }

  allowBlockingUntil(time: number): void {
    this.watchdog.allowBlockingUntil(time)
  }

  /** Runs just before the first user code: after Lambda has added its listeners, which exit, and before the user's. */
  private takeOver(): void {
    this.hasTakenOver = true
    for (const event of ['unhandledRejection', 'uncaughtException']) {
      process.removeAllListeners(event).on(event, (error: unknown) => this.report(error))
    }
    const exit = process.exit.bind(process)
    process.exit = (code): never => {
      const blame = this.owner.getStore()
      if (!blame) return exit(code)
      const error = new ProcessExitError(`The pipeline tried to exit the process: process.exit(${code ?? ''})`)
      // Blamed first, as the caller may catch it. Thrown too, as the code after an exit must not run.
      blame(error)
      throw error
    }
    syncBuiltinESMExports()
  }

  private report(error: unknown): void {
    if (error instanceof ProcessExitError) return
    const blame = this.owner.getStore()
    if (blame) blame(error)
    else this.telemetry.log('error', 'An error that belongs to no item was not handled', { error })
  }
}
