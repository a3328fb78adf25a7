import { gunzipSync } from 'node:zlib'
import type { CloudWatchLogsDecodedData, CloudWatchLogsEvent } from 'aws-lambda'
import type { Death } from '../engine/ports.js'

/** Lambda ends each invocation's log with a report, which has a status only if it had to end the process. */
export const DEATH_TERMS = ['REPORT RequestId:', 'Status:']
const REPORT = /^REPORT RequestId: (\S+)\s.*\sStatus: (?:error|timeout)\b/

/** A message that is delivered twice can run in two processes under one request id. Each has its own log stream. */
export const invocationOf = (logStream: string, requestId: string): string => `${logStream} ${requestId}`

/** What a subscription to a consumer's log has delivered. The subscription has the name of the pipeline's queue. */
export function readDeaths({ awslogs }: CloudWatchLogsEvent): { queueNames: string[]; deaths: Death[] } {
  const data: CloudWatchLogsDecodedData = JSON.parse(gunzipSync(Buffer.from(awslogs.data, 'base64')).toString())
  const deaths = data.logEvents.flatMap(({ message, timestamp }) => {
    const requestId = REPORT.exec(message)?.[1]
    return requestId ? [{ invocation: invocationOf(data.logStream, requestId), at: timestamp }] : []
  })
  return { queueNames: data.subscriptionFilters, deaths }
}
