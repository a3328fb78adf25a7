import { execFileSync } from 'node:child_process'

interface Listed {
  pid: number
  parent: number
  /** As `ps` gives it: T is frozen, Z has ended. */
  state: string
}

function listProcesses(): Listed[] {
  return execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat='], { encoding: 'utf8' })
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .map(([pid, parent, state = '']) => ({ pid: Number(pid), parent: Number(parent), state: state.charAt(0) }))
}

const among = (pids: readonly number[], isWanted: (state: string) => boolean): number[] =>
  listProcesses().flatMap(({ pid, state }) => (pids.includes(pid) && isWanted(state) ? [pid] : []))

export const aliveAmong = (pids: readonly number[]): number[] => among(pids, (state) => state !== 'Z')

export const frozenAmong = (pids: readonly number[]): number[] => among(pids, (state) => state === 'T')

export function descendantsOf(root: number): number[] {
  const all = listProcesses()
  const found = [root]
  for (const pid of found) found.push(...all.filter(({ parent }) => parent === pid).map((child) => child.pid))
  return found.slice(1)
}
