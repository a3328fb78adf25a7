import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'

/** Elsewhere each look costs a process. */
export const MEMORY_CHECK_MS = process.platform === 'linux' ? 100 : 1000

/** The most memory a process has held (on Linux) or what it holds now (on macOS), in MB. 0 when unknown. */
export async function memoryMbOf(pid: number): Promise<number> {
  try {
    if (process.platform === 'win32') return 0
    const kilobytes =
      process.platform === 'linux'
        ? /^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1]
        : (await promisify(execFile)('ps', ['-o', 'rss=', '-p', String(pid)])).stdout
    return Math.ceil(Number(kilobytes ?? 0) / 1024)
  } catch {
    return 0
  }
}
