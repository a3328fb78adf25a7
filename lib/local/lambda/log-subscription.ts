import { randomUUID } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import type { CloudWatchLogsDecodedData } from 'aws-lambda'
import type { LogSubscriptionSpec } from '../template/deployment.js'
import { ACCOUNT } from '../template/intrinsics.js'
import { LOG_STREAM } from './environment.js'
import type { LocalFunction } from './function.js'
import type { Death } from './sandbox.js'

const STATUS: Record<Death, string> = {
  timeout: 'timeout',
  memory: 'error\tError Type: Runtime.OutOfMemory',
  exit: 'error\tError Type: Runtime.ExitError',
}

/** Delivers Lambda's report of an invocation that died, as CloudWatch Logs would. No other line is delivered. */
export function deliverReport(
  { name, logGroup, terms }: LogSubscriptionSpec,
  target: LocalFunction,
  requestId: string,
  death: Death,
): void {
  const message = `REPORT RequestId: ${requestId}\tDuration: 0 ms\tStatus: ${STATUS[death]}\n`
  if (!terms.every((term) => message.includes(term))) return
  const decoded: CloudWatchLogsDecodedData = {
    messageType: 'DATA_MESSAGE',
    owner: ACCOUNT,
    logGroup,
    logStream: LOG_STREAM,
    subscriptionFilters: [name],
    logEvents: [{ id: randomUUID(), timestamp: Date.now(), message }],
  }
  const data = gzipSync(JSON.stringify(decoded)).toString('base64')
  // The function has logged its own failure.
  target.invoke(JSON.stringify({ awslogs: { data } })).catch(() => {})
}
