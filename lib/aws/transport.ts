import type { NodeHttpHandlerOptions } from '@smithy/node-http-handler'

/** Three clients at this many leave most of Lambda's 1,024 file descriptors to the pipeline. */
const MAX_SOCKETS = 128

/** The settings that every SDK client gets. Left alone, the SDK has 50 sockets and waits for ever. */
export function transport(timeoutMs: number): { requestHandler: NodeHttpHandlerOptions; cacheMiddleware: true } {
  const agent = { keepAlive: true, maxSockets: MAX_SOCKETS }
  return {
    requestHandler: {
      httpAgent: agent,
      httpsAgent: agent,
      connectionTimeout: timeoutMs / 2,
      // The first bounds the wait for headers, the second a body that stops arriving.
      requestTimeout: timeoutMs,
      socketTimeout: timeoutMs,
      throwOnRequestTimeout: true,
    },
    cacheMiddleware: true,
  }
}
