import { statusApi } from '../lib/api/status.js'
import { type ApiHandler, apiHandler } from '../lib/aws/middleware.js'
import { connect, openBucket } from '../lib/aws/services.js'

const services = connect()

const fileUrl = async (jobId: string, uri: string): Promise<string | null> => (await openBucket()).url(jobId, uri)

export const handler: ApiHandler = apiHandler(statusApi({ ...services, fileUrl }), services.telemetry)
