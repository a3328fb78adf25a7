// The parent of every process that the local stack starts. See processes.ts.
import { type ChildProcess, spawn } from 'node:child_process'
import type { Readable } from 'node:stream'
import type { Launch, Order, Report } from './processes.js'

/** A process that has ended may have left its pipes open in one that it started. */
const LAST_WORDS_MS = 200

const children = new Map<number, { child: ChildProcess; ended: Promise<void> }>()

function report(message: Report, sent = (): void => {}): void {
  if (process.connected) process.send?.(message, undefined, undefined, sent)
}

function start(id: number, { command, args, cwd, env }: Launch): void {
  const child = spawn(command, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe', 'ipc'] })
  if (child.pid !== undefined) report({ id, type: 'started', pid: child.pid })
  child.on('message', (message) => report({ id, type: 'message', message }))
  for (const output of [child.stdout, child.stderr]) if (output) void relayLines(id, output)
  const ended = new Promise<string>((resolve) => {
    const end = (): void =>
      resolve(child.signalCode ? `was ended by ${child.signalCode}` : `exited with status ${child.exitCode}`)
    child.on('error', ({ message }) => resolve(`could not run: ${message}`))
    child.on('close', end).on('exit', () => setTimeout(end, LAST_WORDS_MS))
  }).then((how) => {
    children.delete(id)
    report({ id, type: 'ended', how })
  })
  children.set(id, { child, ended })
}

/** Reads no faster than the host does, so a flood of logs slows its writer and fills no memory. */
async function relayLines(id: number, output: Readable): Promise<void> {
  let rest = ''
  for await (const text of output.setEncoding('utf8')) {
    const lines = (rest + text).split(/\r?\n/)
    rest = lines.pop() ?? ''
    await new Promise<void>((sent) => report({ id, type: 'lines', lines }, sent))
  }
  if (rest) report({ id, type: 'lines', lines: [rest] })
}

function obey(order: Order): void {
  const child = children.get(order.id)?.child
  if (order.type === 'start') start(order.id, order.launch)
  // A send fails only when the process is gone, which is reported by itself.
  else if (order.type === 'send') child?.send?.(order.message, () => {})
  // Windows cannot freeze a process.
  else if (order.signal === 'SIGKILL' || process.platform !== 'win32') child?.kill(order.signal)
}

async function killAll(): Promise<void> {
  for (const { child } of children.values()) child.kill('SIGKILL')
  await Promise.all([...children.values()].map(({ ended }) => ended))
  // The whole group: what the children started, and this process.
  if (process.platform !== 'win32') process.kill(-process.pid, 'SIGKILL')
  process.exit()
}

process.on('message', obey).on('disconnect', killAll)
