import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { hasEnded, type Job } from '../../api/shapes.js'
import { openSource } from '../check.js'
import { downloadFiles } from '../download.js'
import {
  DEFAULT_DATA,
  type InputFlags,
  type JobFlags,
  type LocalFlags,
  type OutputFlags,
  type StackFlags,
} from '../flags.js'
import { checkOutput } from '../output.js'
import type { Invocation } from '../program.js'
import { exitStatusOf, followJob, sayHowToReattach } from '../report.js'
import { type Connection, connect, type OwnStack, startStack } from '../stack.js'
import { say, setFooter, shellWord } from '../terminal.js'
import { isPipelineFile, prepareSubmit, sayHowToResume, type Upload } from '../upload.js'

type Flags = Invocation<StackFlags & LocalFlags & JobFlags & InputFlags & OutputFlags & { download?: string }>

const MAX_STACKS = 32
/** How long running steps get to finish and be recorded before the local stack stops. */
const SETTLE_MS = 5000

export async function run(file: string, flags: Flags): Promise<number> {
  const source = await openSource(file, flags.signal)
  checkOutput(flags, file)
  if (flags.download !== undefined) mkdirSync(flags.download, { recursive: true })
  const own = isLocal(flags) ? await startOwnStack(flags) : undefined
  const connection = own ?? connect(flags)
  let upload: Upload | undefined
  let job: Job | undefined
  try {
    upload = await prepareSubmit(connection, source, flags)
    job = await upload.send()
    if (own && job.status === 'paused') job = await own.client.resume(job)
    const status = await finish(connection, job, flags)
    upload.ticket.close()
    return status
  } catch (error) {
    setFooter([])
    if (own && upload?.job) await leavePaused(own, upload, flags)
    else if (job) sayHowToReattach(connection, job.id)
    else if (upload) sayHowToResume(connection, upload)
    throw error
  } finally {
    await own?.stop()
  }
}

async function finish(connection: Connection, job: Job, flags: Flags): Promise<number> {
  const status = exitStatusOf(await followJob(connection, job, flags))
  if (flags.download === undefined) return status
  const { failed } = await downloadFiles(connection.client, job.id, flags.download, flags.signal)
  return failed > 0 ? 2 : status
}

/** What makes sense only on this machine outweighs `SLUICE_URL`, so that trying out a file never starts work on AWS. */
function isLocal({ url, pipeline, port, data, workerTimeout, allowHost }: Flags): boolean {
  const hasLocalFlag = [port, data, workerTimeout, allowHost].some((value) => value !== undefined)
  if (url === undefined) return hasLocalFlag || isPipelineFile(pipeline) || !process.env.SLUICE_URL
  if (hasLocalFlag)
    say('With --url, no stack is started, so --port, --data, --worker-timeout and --allow-host do nothing')
  if (isPipelineFile(pipeline)) say(`With --url, the stack runs its own copy of ${pipeline}`)
  return false
}

/** A data folder holds one stack at a time, and another's may have other code. So this one moves aside. */
async function startOwnStack(flags: Flags): Promise<OwnStack> {
  const { pipeline, data = DEFAULT_DATA } = flags
  if (pipeline !== 'http' && !isPipelineFile(pipeline)) {
    throw new Error(`Give --pipeline the path of the file that defines "${pipeline}", or --url for a stack that has it`)
  }
  for (let others = 0; ; others++) {
    const dataDir = others === 0 ? data : join(data, `beside-${others}`)
    try {
      const stack = await startStack(pipeline === 'http' ? [] : [pipeline], { ...flags, data: dataDir })
      if (others > 0)
        say(`Another stack is using ${data}, so this one keeps its data in ${dataDir} and has its own limits`)
      say(`Local stack on ${stack.url}`)
      return stack
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'DATA_IN_USE' || others === MAX_STACKS) throw error
    }
  }
}

/** Paused, the job will not start again by surprise when a stack next runs on this data. */
async function leavePaused({ client, address }: OwnStack, { job, ticket }: Upload, { pipeline }: Flags): Promise<void> {
  const { id } = job as Job
  const settled = new AbortController()
  const { signal } = settled
  setTimeout(() => settled.abort(), SETTLE_MS).unref()
  say('Stopping...')
  let latest = await client.pause(id, { signal }).catch(() => undefined)
  const onProgress = (now: Job): void => {
    latest = now
    if (now.counts.running === 0) settled.abort()
  }
  await client.wait(id, { onProgress, signal }).catch(() => {})
  if (latest && hasEnded(latest)) return say(`Job ${id} has ended. ${ticket.howToRepeat} for its results.`)
  const dev = `sluice dev${pipeline === 'http' ? '' : ` ${shellWord(pipeline)}`}${address}`
  say(
    `Job ${id} is ${latest?.status === 'paused' ? 'paused' : 'unfinished'}, and the local stack stops with this command.`,
  )
  say(`  Reattach:  ${ticket.howToRepeat}`)
  say(`  Cancel:    sluice cancel ${id}${address}, while "${dev}" runs`)
}
