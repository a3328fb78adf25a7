import { controlApi } from '../lib/api/control.js'
import { type ApiHandler, apiHandler } from '../lib/aws/middleware.js'
import { connect } from '../lib/aws/services.js'

const services = connect()

export const handler: ApiHandler = apiHandler(controlApi(services), services.telemetry)
