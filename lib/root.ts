import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

/** The folder that holds this package's package.json, whether this code runs from lib or from dist. */
export const packageRoot: string = rootAbove(dirname(fileURLToPath(import.meta.url)))

function rootAbove(folder: string): string {
  // dist/cjs has a package.json too, but no licence.
  if (existsSync(join(folder, 'package.json')) && existsSync(join(folder, 'LICENSE'))) return folder
  if (dirname(folder) === folder) throw new Error('cdk-sluice cannot find its own files. Keep it out of your bundle.')
  return rootAbove(dirname(folder))
}
