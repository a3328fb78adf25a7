#!/usr/bin/env node
import { constants } from 'node:os'
import { CommanderError } from 'commander'
import { createProgram } from './program.js'
import { OutputClosed, say, setFooter } from './terminal.js'

/** npx passes Ctrl-C on to a child that has already had it from the terminal. */
const SAME_KEYSTROKE_MS = 500

const interruption = new AbortController()
let interrupted: { at: number; status: number } | undefined

for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(name, () => {
    if (interrupted && Date.now() - interrupted.at > SAME_KEYSTROKE_MS) process.exit(interrupted.status)
    interrupted ??= { at: Date.now(), status: 128 + constants.signals[name] }
    interruption.abort()
  })
}
// `print` reports a failed write to its caller, and there is nowhere to report that standard error has closed.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {})

try {
  await createProgram(interruption.signal).parseAsync()
} catch (error) {
  setFooter([])
  process.exitCode = statusAfter(error)
}
// Standard input, or a connection kept alive, must not hold the process.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))))
process.exit()

function statusAfter(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2
  if (interrupted) return interrupted.status
  if (error instanceof OutputClosed) return 0
  const { message, stack } = error as Error
  say(`error: ${process.env.SLUICE_DEBUG ? stack : message}`)
  return 2
}
