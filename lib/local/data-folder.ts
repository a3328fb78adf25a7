import { mkdir, readFile, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { isLocked, openDynalite } from './services/dynalite.js'
import type { JsonService } from './services/json-service.js'
import { StartError } from './start-error.js'

/** Of the folder's layout. Each row of the table carries its own. */
const FORMAT = 1

export interface DataFolder {
  readonly path: string
  /** Closing it frees the folder for another stack. */
  readonly dynalite: JsonService
  readonly objectsPath: string
  readonly assemblyPath: string
}

/** Creates the folder if need be, and holds it against every other stack. */
export async function openDataFolder(dataDir: string, url: string): Promise<DataFolder> {
  const path = resolve(dataDir)
  const ownerFile = join(path, 'sluice-owner.txt')
  try {
    const isNew = (await mkdir(path, { recursive: true, mode: 0o700 })) !== undefined
    if (isNew) await writeFile(join(path, '.gitignore'), '*\n')
    await checkFormat(path)
    const dynalite = await openDynalite(join(path, 'sluice-table'))
    await writeFile(ownerFile, `process ${process.pid}, at ${url}`)
    return { path, dynalite, objectsPath: join(path, 'sluice-files'), assemblyPath: join(path, 'sluice-build') }
  } catch (error) {
    if (error instanceof StartError) throw error
    if (isLocked(error)) {
      const owner = await readFile(ownerFile, 'utf8').catch(() => 'it is just starting')
      throw new StartError(
        `The data folder ${path} is in use by another local stack (${owner}). ` +
          'Stop that one, send jobs to it with --url, or choose another folder with --data.',
        'DATA_IN_USE',
      )
    }
    const { message, cause } = error as Error
    throw new StartError(`The data folder ${path} cannot be used: ${cause instanceof Error ? cause.message : message}`)
  }
}

async function checkFormat(path: string): Promise<void> {
  const file = join(path, 'sluice-format.txt')
  const found = await readFile(file, 'utf8').catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error
    return ''
  })
  if (found === '') return writeFile(file, `${FORMAT}\n`)
  if (Number(found) === FORMAT) return
  throw new StartError(
    `The data folder ${path} has format ${JSON.stringify(found.trim())}, and this version of Sluice reads format ` +
      `${FORMAT}. Upgrade Sluice, or choose another folder with --data.`,
  )
}
