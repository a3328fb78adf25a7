import middy, { type MiddyfiedHandler } from '@middy/core'
import type { CloudWatchLogsEvent, ScheduledEvent } from 'aws-lambda'
import { readDeaths } from '../lib/aws/deaths.js'
import { EARLY_TIMEOUT_MS, observed } from '../lib/aws/middleware.js'
import { connect } from '../lib/aws/services.js'
import { noteDeaths } from '../lib/engine/sweeper/deaths.js'
import { sweep } from '../lib/engine/sweeper/sweep.js'

type Event = ScheduledEvent | CloudWatchLogsEvent

const services = connect()
let isColdStart = true

export const handler: MiddyfiedHandler<Event, void> = middy<Event, void>({ timeoutEarlyInMillis: EARLY_TIMEOUT_MS })
  .use(observed(services.telemetry))
  .handler(async (event, context): Promise<void> => {
    if ('awslogs' in event) return hearOfDeaths(event)
    const deadline = Date.now() + context.getRemainingTimeInMillis() - EARLY_TIMEOUT_MS
    await sweep({ ...services, deadLetters: services.queue, deadline, distrustsQueues: isColdStart })
    isColdStart = false
  })

async function hearOfDeaths(event: CloudWatchLogsEvent): Promise<void> {
  const { queueNames, deaths } = readDeaths(event)
  for (const [pipeline, { queueName }] of services.pipelines) {
    if (deaths.length > 0 && queueNames.includes(queueName)) await noteDeaths(services, pipeline, deaths)
  }
}
