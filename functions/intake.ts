import { intakeApi } from '../lib/api/intake.js'
import { setting } from '../lib/aws/deployment.js'
import { type ApiHandler, apiHandler } from '../lib/aws/middleware.js'
import { connect } from '../lib/aws/services.js'
import { allowedHostsFromEnv, createGuard } from '../lib/outbound/guard.js'

const services = connect()
const { checkUrl } = createGuard({ allowHosts: allowedHostsFromEnv() })

export const handler: ApiHandler = apiHandler(
  intakeApi({ ...services, retentionMs: Number(setting('retentionMs')), checkUrl }),
  services.telemetry,
)
