import { json } from 'node:stream/consumers'
import type { SavedFile } from 'cdk-sluice'
import { type LimitedServer, startLimitedServer } from './server.js'

export interface Mark {
  readonly file: SavedFile
  readonly at: number
}

/** Stands in for our own database, which takes one writer at a time. */
export async function startRecords(): Promise<LimitedServer & { marks: Map<string, Mark> }> {
  const marks = new Map<string, Mark>()
  const server = await startLimitedServer(1, async (id, request) => {
    marks.set(id, { file: (await json(request)) as SavedFile, at: performance.now() })
    return { status: 204 }
  })
  return { ...server, marks }
}
