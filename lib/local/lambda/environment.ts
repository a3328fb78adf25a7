import type { FunctionSpec } from '../template/deployment.js'
import { REGION } from '../template/intrinsics.js'

export const LOG_STREAM = 'local'

/**
 * The user's variables, then the template's, then Lambda's. The user's own AWS settings are left out, so that no call
 * reaches a real account by accident, and so is NODE_PATH, which would supply packages that the function's code lacks.
 */
export function environmentOf(
  spec: FunctionSpec,
  taskRoot: string,
  endpoint: string,
  accessKey: string,
): NodeJS.ProcessEnv {
  const own = Object.entries(process.env).filter(([name]) => !name.startsWith('AWS_') && name !== 'NODE_PATH')
  return {
    ...Object.fromEntries(own),
    ...spec.environment,
    TZ: 'UTC',
    _HANDLER: spec.handler,
    LAMBDA_TASK_ROOT: taskRoot,
    AWS_LAMBDA_FUNCTION_NAME: spec.name,
    AWS_LAMBDA_FUNCTION_VERSION: '$LATEST',
    AWS_LAMBDA_FUNCTION_MEMORY_SIZE: String(spec.memoryMb),
    AWS_LAMBDA_LOG_GROUP_NAME: `/aws/lambda/${spec.name}`,
    AWS_LAMBDA_LOG_STREAM_NAME: LOG_STREAM,
    AWS_REGION: REGION,
    AWS_DEFAULT_REGION: REGION,
    AWS_ACCESS_KEY_ID: accessKey,
    AWS_SECRET_ACCESS_KEY: 'local',
    AWS_ENDPOINT_URL: endpoint,
    AWS_ENDPOINT_URL_DYNAMODB: endpoint,
    AWS_ENDPOINT_URL_SQS: endpoint,
    AWS_ENDPOINT_URL_S3: endpoint,
    // Each of these overrides a line that ~/.aws/config may have.
    AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: 'false',
    AWS_USE_FIPS_ENDPOINT: 'false',
    AWS_USE_DUALSTACK_ENDPOINT: 'false',
    AWS_EC2_METADATA_DISABLED: 'true',
    // The deployed runtime is not this Node, so its age is no news.
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  }
}
