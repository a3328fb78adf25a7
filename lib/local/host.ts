import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { servePage } from '../web/serve.js'
import { type DataFolder, openDataFolder } from './data-folder.js'
import { httpApi } from './http-api.js'
import { ColdStarts } from './lambda/cold-starts.js'
import { startEventSource } from './lambda/event-source.js'
import { LocalFunction } from './lambda/function.js'
import { deliverReport } from './lambda/log-subscription.js'
import { ConcurrencyQuota } from './lambda/quota.js'
import type { Site } from './lambda/sandbox.js'
import { startSchedule } from './lambda/schedule.js'
import { TaskRoots } from './lambda/task-roots.js'
import type { Trigger } from './lambda/trigger.js'
import { Logs } from './logs.js'
import { Meter } from './meter.js'
import { whyForeign } from './origin.js'
import { Probe } from './probe.js'
import { Processes } from './processes.js'
import { redeploy } from './redeploy.js'
import { Releases } from './releases.js'
import { listenOnLoopback, type Serve, sendProblem } from './server.js'
import { ensureTable, externalDynamoDb } from './services/dynamodb.js'
import { AwsEndpoint } from './services/endpoint.js'
import { Objects } from './services/objects.js'
import { openSqs } from './services/sqs.js'
import type { Deployment, FunctionSpec } from './template/deployment.js'
import type { Template } from './template/intrinsics.js'
import { readDeployment } from './template/read.js'

/** A worker whose job has just ended is still giving back its permits. Killed now, it would hold up the next run. */
const STOP_GRACE_MS = 2000

export interface HostOptions {
  /** 0 picks a free one. */
  readonly port: number
  readonly dataDir: string
  /** Takes each entry of the functions' logs, which may span lines. Standard error when left out. */
  readonly log?: (line: string) => void
  /** Variables for the pipelines, beneath those of this process. */
  readonly environment?: Readonly<Record<string, string>>
  /** Folders that jobs may read and write as buckets, by bucket name. */
  readonly buckets?: Readonly<Record<string, string>>
  /** Serves the API alone. No worker and no sweeper runs, so jobs stay as they are. */
  readonly isIdle?: boolean
  /** Keeps the running code safe from a `reload` that fails, at the price of a copy. */
  readonly isReloadable?: boolean
  /** The account's quota of invocations at once, over all functions. AWS's usual 1,000 when left out. */
  readonly concurrencyQuota?: number
  /** For tests: a DynamoDB emulator to use in place of dynalite. */
  readonly dynamoDbEndpoint?: string
  /** For tests: the Node that runs the functions. This one when left out. */
  readonly nodePath?: string
  /** For tests: the script of AWS's own runtime client, which then runs the functions through Lambda's Runtime API. */
  readonly runtimeClient?: string
}

export interface LocalStack {
  readonly url: string
  readonly probe: Probe
  /** Builds the pipelines again and puts them to use. Invocations that are running end on their old code. */
  reload(): Promise<void>
  /** Ends every process and frees the ports and the data folder. Jobs go on at the next start. */
  stop(): Promise<void>
}

/** Makes a template, with its assets in `folder`. */
export type Assemble = (folder: string, processes: Processes) => Promise<Template>

type OnStop = (undo: () => unknown) => void

/** Does on this machine what AWS would do with a template. */
export async function hostTemplate(assemble: Assemble, options: HostOptions): Promise<LocalStack> {
  const undos: (() => unknown)[] = []
  let stopping: Promise<void> | undefined
  const stop = (): Promise<void> => {
    stopping ??= (async () => {
      for (const undo of undos.toReversed()) await undo()
    })()
    return stopping
  }
  try {
    return { ...(await start(assemble, options, (undo) => undos.push(undo))), stop }
  } catch (error) {
    await stop()
    throw error
  }
}

async function start(assemble: Assemble, options: HostOptions, onStop: OnStop): Promise<Omit<LocalStack, 'stop'>> {
  const logs = new Logs(options.log ?? ((line) => process.stderr.write(`${line}\n`)))
  onStop(() => logs.resetErrors())
  const warn = (error: unknown): void => logs.warn(String((error as Error).stack ?? error))
  const apiServer = await listenOnLoopback(options.port, warn)
  onStop(() => apiServer.close())
  const awsServer = await listenOnLoopback(0, warn)
  onStop(() => awsServer.close())
  const data = await openDataFolder(options.dataDir, apiServer.url)
  onStop(() => data.dynalite.close())
  const releases = new Releases(data.path)
  onStop(() => releases.clear())
  const taskRoots = new TaskRoots()
  onStop(() => taskRoots.remove())
  const processes = new Processes(options.environment)
  onStop(() => processes.close())

  const [template, sqs, objects] = await Promise.all([
    assemble(data.assemblyPath, processes),
    openSqs(),
    Objects.open(data.objectsPath, options.buckets),
  ])
  onStop(() => sqs.close())
  const { dynamoDb, tableSuffix } = dynamoDbFor(data, options.dynamoDbEndpoint)
  const release = async (assembled: Template): Promise<Deployment> => {
    const folder = options.isReloadable ? await releases.add(data.assemblyPath) : data.assemblyPath
    return readDeployment(assembled, folder, { endpoint: awsServer.url, tableSuffix })
  }
  const deployment = await release(template)
  for (const table of deployment.tables) await ensureTable(dynamoDb, table)
  for (const queue of deployment.queues) await sqs.create(queue)

  const meter = new Meter()
  const site: Site = {
    node: options.nodePath ?? process.execPath,
    runtimeClient: options.runtimeClient,
    endpoint: awsServer.url,
    taskRoots,
    processes,
    coldStarts: new ColdStarts(),
    quota: new ConcurrencyQuota(options.concurrencyQuota, meter, logs),
    meter,
    logs,
    onDeath({ logGroup }, requestId, death) {
      for (const spec of deployment.logSubscriptions) {
        if (spec.logGroup === logGroup) deliverReport(spec, functionOf(spec.target), requestId, death)
      }
    },
  }
  const functions = deployment.functions.map((spec) => new LocalFunction(spec, site))
  const functionOf = (spec: FunctionSpec): LocalFunction =>
    functions[deployment.functions.indexOf(spec)] as LocalFunction
  onStop(() => {
    for (const each of functions) each.close()
  })
  const endpoint = new AwsEndpoint({ dynamoDb, sqs, objects, meter, logs, functions })
  awsServer.open((request, response) => endpoint.serve(request, response))
  const routes = deployment.routes.map((spec) => ({ spec, target: functionOf(spec.target) }))
  apiServer.open(withPage(httpApi(routes, meter)))

  const { eventSources = [], schedules = [] } = options.isIdle ? {} : deployment
  const triggers = [
    ...eventSources.map((spec) => startEventSource(spec, functionOf(spec.target), { sqs, meter, logs })),
    ...schedules.map(({ target }) => startSchedule(functionOf(target))),
  ]
  onStop(() => stopTriggers(triggers))
  const probe = new Probe({ deployment, functions, endpoint, endpointUrl: awsServer.url, dynamoDb, sqs, meter })
  async function reload(): Promise<void> {
    redeploy(functions, deployment, await release(await assemble(data.assemblyPath, processes)))
    logs.resetErrors()
    await releases.keepOnly(functions.flatMap((each) => each.codeFolders()))
  }
  return { url: apiServer.url, probe, reload }
}

function dynamoDbFor(data: DataFolder, endpoint?: string): { dynamoDb: DataFolder['dynalite']; tableSuffix: string } {
  if (!endpoint) return { dynamoDb: data.dynalite, tableSuffix: '' }
  const tableSuffix = `-${createHash('sha256').update(data.path).digest('hex').slice(0, 12)}`
  return { dynamoDb: externalDynamoDb(endpoint), tableSuffix }
}

function withPage(api: Serve): Serve {
  return async (request, response) => {
    const refusal = whyForeign(request)
    if (refusal) sendProblem(response, 403, refusal)
    else if (!servePage(request, response)) await api(request, response)
  }
}

async function stopTriggers(triggers: readonly Trigger[]): Promise<void> {
  const stopped = Promise.all(triggers.map((trigger) => trigger.stop()))
  await Promise.race([stopped, sleep(STOP_GRACE_MS, undefined, { ref: false })])
}
