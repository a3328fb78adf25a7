import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process'
import { once } from 'node:events'

const HAS_GROUPS = process.platform !== 'win32'

/** Reads lists of process groups, and kills the last list when its input closes. */
const REAPER = 'while read -r line; do groups=$line; done; for id in $groups; do kill -s KILL -- "-$id"; done'

/**
 * Starts child processes that cannot outlive this one. A frozen child would never notice that its parent was killed,
 * so a shell outside our process group waits on a pipe from us and then kills them all. Windows does this by itself.
 */
export class Processes {
  readonly #children = new Set<ChildProcess>()
  readonly #reaper = HAS_GROUPS
    ? spawn('/bin/sh', ['-c', REAPER], { detached: true, stdio: ['pipe', 'ignore', 'ignore'] })
    : undefined

  constructor() {
    // Should someone kill the reaper, `close` still ends the children.
    this.#reaper?.on('error', () => {}).stdin.on('error', () => {})
  }

  /** The child leads its own group, so that signals reach whatever it starts, and Ctrl-C reaches only us. */
  spawn(command: string, args: readonly string[], options: SpawnOptions): ChildProcess {
    const child = spawn(command, args, { ...options, detached: HAS_GROUPS })
    if (child.pid === undefined) return child
    this.#children.add(child)
    this.#tellReaper()
    return child.once('exit', () => {
      signalGroup(child, 'SIGKILL')
      this.#children.delete(child)
      this.#tellReaper()
    })
  }

  async close(): Promise<void> {
    await Promise.all([...this.#children].map((child) => ended(child, () => signal(child, 'SIGKILL'))))
    const reaper = this.#reaper
    if (reaper) await ended(reaper, () => reaper.stdin.end())
  }

  #tellReaper(): void {
    this.#reaper?.stdin.write(`${[...this.#children].map(({ pid }) => pid).join(' ')}\n`)
  }
}

/** Signals a child and all it started. Windows cannot freeze a process, so there only the kill has effect. */
export function signal(child: ChildProcess, name: 'SIGSTOP' | 'SIGCONT' | 'SIGKILL'): void {
  if (!isAlive(child)) return
  if (HAS_GROUPS) signalGroup(child, name)
  else if (name === 'SIGKILL') child.kill(name)
}

function signalGroup({ pid }: ChildProcess, name: NodeJS.Signals): void {
  try {
    if (HAS_GROUPS && pid !== undefined) process.kill(-pid, name)
  } catch {
    // The group is already empty.
  }
}

const isAlive = (child: ChildProcess): boolean =>
  child.pid !== undefined && child.exitCode === null && child.signalCode === null

async function ended(child: ChildProcess, end: () => unknown): Promise<void> {
  if (!isAlive(child)) return
  const exited = once(child, 'exit')
  end()
  await exited
}
