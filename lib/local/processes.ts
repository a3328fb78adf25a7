import { type ChildProcess, fork } from 'node:child_process'
import { join } from 'node:path'
import { packageRoot } from '../root.js'

type Signal = 'SIGSTOP' | 'SIGCONT' | 'SIGKILL'

export interface Launch {
  readonly command: string
  readonly args: readonly string[]
  readonly cwd: string
  readonly env: NodeJS.ProcessEnv
}

export type Order = { readonly id: number } & (
  | { readonly type: 'start'; readonly launch: Launch }
  | { readonly type: 'send'; readonly message: object }
  | { readonly type: 'signal'; readonly signal: Signal }
)

export type Report = { readonly id: number } & (
  | { readonly type: 'started'; readonly pid: number }
  | { readonly type: 'message'; readonly message: unknown }
  | { readonly type: 'lines'; readonly lines: readonly string[] }
  | { readonly type: 'ended'; readonly how: string }
)

export interface Listener {
  /** From standard output or standard error. */
  onLine(line: string): void
  onMessage(message: unknown): void
}

export interface Child {
  /** Unset until it has started. */
  pid?: number
  /** Says how, such as "exited with status 0". */
  readonly ended: Promise<string>
  send(message: object): void
  signal(signal: Signal): void
}

/**
 * Starts processes that cannot outlive this one. A frozen child would never notice that its parent was killed, so a
 * nursery process starts them all, and kills them when its channel to us closes. The nursery has its own session:
 * Ctrl-C reaches only us, and Linux gives our emulators as much of the processor as all functions together.
 */
export class Processes {
  readonly #children = new Map<number, { child: Child; listener: Listener; end(how: string): void }>()
  #nursery: { process: ChildProcess; gone: Promise<void> } | undefined
  #nextId = 0
  #isClosed = false

  /** Each process gets these variables, unless its launch sets the same. */
  constructor(private readonly environment: Readonly<Record<string, string>> = {}) {}

  start(launch: Launch, listener: Listener): Child {
    if (this.#isClosed) throw new Error('The local stack has stopped')
    this.#nursery ??= this.#startNursery()
    const nursery = this.#nursery.process
    const order = (message: Order): void => void nursery.send(message, () => {})
    const id = this.#nextId++
    let end = (_how: string): void => {}
    const child: Child = {
      ended: new Promise((resolve) => {
        end = resolve
      }),
      send: (message) => order({ id, type: 'send', message }),
      signal: (signal) => order({ id, type: 'signal', signal }),
    }
    this.#children.set(id, { child, listener, end })
    order({ id, type: 'start', launch: { ...launch, env: { ...this.environment, ...launch.env } } })
    return child
  }

  async close(): Promise<void> {
    this.#isClosed = true
    if (this.#nursery?.process.connected) this.#nursery.process.disconnect()
    await this.#nursery?.gone
  }

  #startNursery(): { process: ChildProcess; gone: Promise<void> } {
    const nursery = fork(join(packageRoot, 'dist/local/nursery.js'), {
      detached: process.platform !== 'win32',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      // An event of megabytes is then copied, and not escaped.
      serialization: 'advanced',
      execArgv: [],
      env: {},
    })
    nursery.on('message', (report: Report) => this.#receive(report))
    const gone = new Promise((resolve) => nursery.on('exit', resolve).on('error', resolve)).then(() => {
      // Should someone have killed it, its children go too, and the next start makes a new one.
      this.#nursery = undefined
      killGroup(nursery)
      for (const id of this.#children.keys()) this.#receive({ id, type: 'ended', how: 'was ended with its parent' })
    })
    return { process: nursery, gone }
  }

  #receive(report: Report): void {
    const entry = this.#children.get(report.id)
    if (!entry) return
    if (report.type === 'started') entry.child.pid = report.pid
    if (report.type === 'message') entry.listener.onMessage(report.message)
    if (report.type === 'lines') for (const line of report.lines) entry.listener.onLine(line)
    if (report.type === 'ended') {
      this.#children.delete(report.id)
      entry.end(report.how)
    }
  }
}

function killGroup({ pid }: ChildProcess): void {
  try {
    if (pid !== undefined) process.kill(-pid, 'SIGKILL')
  } catch {
    // The group is empty, or this is Windows, which ends a process's children by itself.
  }
}
