import middy, { type MiddyfiedHandler } from '@middy/core'
import type { SQSBatchResponse, SQSEvent } from 'aws-lambda'
import { invocationOf } from '../lib/aws/deaths.js'
import { setting } from '../lib/aws/deployment.js'
import { pipelineLoader } from '../lib/aws/loader.js'
import { observed } from '../lib/aws/middleware.js'
import { connect, openBucket, userObjects } from '../lib/aws/services.js'
import { parseMessage } from '../lib/aws/sqs.js'
import { ProcessSupervisor } from '../lib/aws/supervisor.js'
import { Watchdog } from '../lib/aws/watchdog.js'
import type { ItemBucket } from '../lib/engine/item/host.js'
import { consume } from '../lib/engine/worker/consume.js'
import { callbackSender } from '../lib/outbound/callback.js'
import { allowedHostsFromEnv, createGuard } from '../lib/outbound/guard.js'

const services = connect()
const { telemetry } = services
const pipelineName = setting('pipeline')
const watchdog = new Watchdog(pipelineName, telemetry)
const supervisor = new ProcessSupervisor(watchdog, telemetry)

const bucket: ItemBucket = {
  put: async (file, body, signal) => (await openBucket()).put(file, body, signal),
  get: async (jobId, uri, signal) => (await openBucket()).get(jobId, uri, signal),
}

const worker = {
  ...services,
  pipelineName,
  load: pipelineLoader(supervisor, telemetry, services.pipelines.get(pipelineName)?.usesFetch === true),
  bucket,
  objects: userObjects,
  sendCallback: callbackSender(createGuard({ allowHosts: allowedHostsFromEnv() })),
  supervisor,
  functionTimeoutMs: Number(setting('workerTimeoutMs')),
}

// Middy's early timeout would answer and leave steps running, to wake in the next invocation. The watchdog ends them.
export const handler: MiddyfiedHandler<SQSEvent, SQSBatchResponse> = middy<SQSEvent, SQSBatchResponse>({
  timeoutEarlyInMillis: 0,
})
  .use(observed(telemetry))
  .handler(async ({ Records }, context): Promise<SQSBatchResponse> => {
    const deadline = Date.now() + context.getRemainingTimeInMillis()
    const id = invocationOf(context.logStreamName, context.awsRequestId)
    for (const { body, messageId } of Records) {
      const message = parseMessage(body)
      if (message) await watchdog.guard(deadline, () => consume(message, { ...worker, id, deadline }))
      else telemetry.log('warn', 'Dropped a message that Sluice did not write', { pipeline: pipelineName, messageId })
    }
    return { batchItemFailures: [] }
  })
