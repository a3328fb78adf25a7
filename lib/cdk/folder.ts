import { mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Files } from './bundle.js'

/** Writes files into a new temporary folder, which the caller removes. */
export function writeFolder(files: Files): string {
  const folder = mkdtempSync(join(tmpdir(), 'sluice-'))
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents)
  return folder
}
