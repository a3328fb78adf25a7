import { join, resolve } from 'node:path'
import { SluiceClient } from '../client/index.js'
import { DEFAULT_DATA, type LocalFlags, type StackFlags } from './flags.js'
import { Note } from './notes.js'
import { say, shellWord } from './terminal.js'

export interface Connection {
  readonly client: SluiceClient
  /** The same for the same stack next time, even if a local one gets another port. */
  readonly identity: string
  /** The flags that bring another command to this stack, with a space before each. */
  readonly address: string
}

export interface OwnStack extends Connection {
  readonly url: string
  /** Whether a consumer function is running. */
  isWorking(): boolean
  stop(): Promise<void>
}

const listeningNote = (dataDir: string): Note<{ url: string }> => new Note(join(dataDir, 'listening.json'))

const local = (url: string, dataDir: string): Connection => ({
  client: new SluiceClient({ url }),
  identity: resolve(dataDir),
  address: dataDir === DEFAULT_DATA && !process.env.SLUICE_URL ? '' : ` --data ${shellWord(dataDir)}`,
})

/** `SLUICE_URL` gives way to `--data`, which names a local stack. */
export const urlOf = ({ url, data }: StackFlags): string | undefined =>
  url ?? (data === undefined ? process.env.SLUICE_URL || undefined : undefined)

/** To the stack at the URL or, without one, to the local stack that is running on the data folder. */
export function connect(flags: StackFlags): Connection {
  const { data = DEFAULT_DATA, region, sign, authorization } = flags
  const url = urlOf(flags)
  if (url !== undefined) {
    const client = new SluiceClient({ url, region, sign, headers: authorization ? { authorization } : {} })
    return { client, identity: new URL(url).href, address: flags.url ? ` --url ${shellWord(url)}` : '' }
  }
  const listening = listeningNote(data).read()
  if (listening?.isLive) return local(listening.url, data)
  throw new Error('No stack to talk to. Give --url or set SLUICE_URL, or start "sluice dev" in this folder')
}

export async function startStack(pipelineFiles: string[], flags: LocalFlags, log = say): Promise<OwnStack> {
  const { startLocalStack } = await import('../local/index.js')
  const { port = 0, data: dataDir = DEFAULT_DATA, workerTimeout: workerTimeoutSeconds, allowHost: allowHosts } = flags
  const stack = await startLocalStack({ pipelineFiles, port, dataDir, workerTimeoutSeconds, allowHosts, log })
  const note = listeningNote(dataDir)
  note.write({ url: stack.url })
  return {
    ...local(stack.url, dataDir),
    url: stack.url,
    isWorking: () => stack.probe.workers().length > 0,
    stop(): Promise<void> {
      note.remove()
      return stack.stop()
    },
  }
}
