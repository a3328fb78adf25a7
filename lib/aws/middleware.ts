import middy, { type MiddlewareObj, type MiddyfiedHandler } from '@middy/core'
import type { APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2 } from 'aws-lambda'
import { problem } from '../api/router.js'
import type { LambdaTelemetry } from './telemetry.js'

/** Middy's default of 5 ms is too little to answer in. */
export const EARLY_TIMEOUT_MS = 1000

/** Names the invocation in each log line, and publishes its metrics before Lambda freezes the process. */
export function observed(telemetry: LambdaTelemetry): MiddlewareObj {
  return {
    before: ({ context }): void => {
      telemetry.requestId = context.awsRequestId
    },
    after: (): void => telemetry.flush(),
    onError: ({ error }): void => {
      telemetry.log('error', 'The invocation failed', { error })
      telemetry.flush()
    },
  }
}

export type ApiHandler = MiddyfiedHandler<APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2>

export function apiHandler(
  api: (event: APIGatewayProxyEventV2) => Promise<APIGatewayProxyStructuredResultV2>,
  telemetry: LambdaTelemetry,
): ApiHandler {
  const timeoutEarlyResponse = (): APIGatewayProxyStructuredResultV2 => {
    telemetry.log('error', 'The request ran out of time')
    return problem(
      504,
      'The request ran out of time and may yet take effect. Send it again, with the same Idempotency-Key.',
    )
  }
  return middy<APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2>({
    timeoutEarlyInMillis: EARLY_TIMEOUT_MS,
    timeoutEarlyResponse,
  })
    .use(observed(telemetry))
    .handler((event) => api(event))
}
