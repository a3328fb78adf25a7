import { openSource } from '../check.js'
import type { InputFlags, JobFlags, StackFlags } from '../flags.js'
import type { Invocation } from '../program.js'
import { exitStatusOf } from '../report.js'
import { type Connection, connect } from '../stack.js'
import { jsonLine, print } from '../terminal.js'
import { prepareAppend, prepareSubmit, sayHowToResume, type Upload } from '../upload.js'

export async function submit(file: string, flags: Invocation<StackFlags & JobFlags & InputFlags>): Promise<number> {
  const source = await openSource(file)
  const connection = connect(flags)
  return send(connection, await prepareSubmit(connection, source, flags), flags)
}

export async function append(id: string, file: string, flags: Invocation<StackFlags & InputFlags>): Promise<number> {
  const source = await openSource(file)
  const connection = connect(flags)
  return send(connection, await prepareAppend(connection, id, source, flags), flags)
}

async function send(connection: Connection, upload: Upload, { json }: StackFlags): Promise<number> {
  const job = await upload.send().catch((error) => {
    sayHowToResume(connection, upload)
    throw error
  })
  await print(json ? jsonLine(job) : `${job.id}\n`)
  upload.ticket.close()
  return job.stopReason ? 1 : exitStatusOf(job)
}
