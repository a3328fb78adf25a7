import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { packageRoot } from '../../lib/root.js'
import { removeFolder, temporaryFolder } from '../support/index.js'

/** A user's folder, in which the built command is run. */
export function userFolder(env: Record<string, string> = {}) {
  const path = temporaryFolder()
  const running = new Set<ReturnType<typeof spawn>>()

  /** `line` is split at spaces. */
  function start(line: string, input?: string | Uint8Array) {
    const child = spawn(process.execPath, [join(packageRoot, 'dist/cli.js'), ...line.split(' ')], {
      cwd: path,
      env: { ...process.env, SLUICE_URL: '', XDG_STATE_HOME: join(path, 'state'), ...env },
    })
    running.add(child)
    const seen = { stdout: '', stderr: '' }
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text) => {
        seen[name] += text
      })
    }
    child.stdin.on('error', () => {}).end(input)
    return { child, seen, ended: once(child, 'close').then(([status]) => ({ status, ...seen })) }
  }

  return {
    path,
    start,
    sluice: (line: string, input?: string | Uint8Array) => start(line, input).ended,
    write: (name: string, content: string | Uint8Array) => writeFileSync(join(path, name), content),
    remove() {
      for (const child of running) child.kill('SIGKILL')
      removeFolder(path)
    },
  }
}

export const itemsIn = (jsonLines: string) =>
  jsonLines
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))

export const jobIdIn = (stderr: string) => /^Job (\S+)$/m.exec(stderr)?.[1]
