import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'

export interface ServerLog {
  calls: number
  distinct: number
  peak: number
}

export interface Server {
  readonly port: number
  /** Throws unless, since the last time, each call was made exactly once and the limit held. */
  confirm(calls: number, concurrency: number): Promise<void>
  stop(): void
}

/** Forks an entry of this folder, which says its port when it listens and ends when it is disconnected. */
export async function forkListener(file: string, args: string[] = []): Promise<{ child: ChildProcess; port: number }> {
  const child = fork(new URL(file, import.meta.url), args)
  const [port] = await once(child, 'message')
  return { child, port }
}

export async function startServer(): Promise<Server> {
  const { child, port } = await forkListener('server.entry.ts')
  return {
    port,
    async confirm(calls, concurrency) {
      child.send('log')
      const [log] = (await once(child, 'message')) as [ServerLog]
      if (log.calls === calls && log.distinct === calls && log.peak <= concurrency) return
      throw new Error(`Expected ${calls} calls, at most ${concurrency} at once. The server saw ${JSON.stringify(log)}.`)
    },
    stop: () => child.disconnect(),
  }
}
