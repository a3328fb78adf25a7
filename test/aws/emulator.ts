import { buildApp } from 'fauxqs'
import { afterAll, beforeAll, vi } from 'vitest'

/** Points the SDK at an endpoint, as the local stack does. */
export function useEndpoint(url: string) {
  vi.stubEnv('AWS_ENDPOINT_URL', url)
  vi.stubEnv('AWS_REGION', 'us-east-1')
  vi.stubEnv('AWS_ACCESS_KEY_ID', 'local')
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'local')
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true')
  vi.stubEnv('AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED', 'true')
}

/** SQS and S3 on loopback, for the length of a test file. */
export function useEmulator() {
  const app = buildApp({ logger: false })
  beforeAll(async () => useEndpoint(await app.listen({ host: '127.0.0.1', port: 0 })))
  afterAll(async () => {
    app.server.closeAllConnections()
    await app.close()
  })
}
