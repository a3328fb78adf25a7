// The local stack's own DynamoDB and SQS, with nothing else of it, for the message-per-item design.
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { json } from 'node:stream/consumers'
import { openDynalite } from '../lib/local/services/dynalite.js'
import type { Json } from '../lib/local/services/json-service.js'
import { openSqs } from '../lib/local/services/sqs.js'

const [dynamoDb, sqs] = await Promise.all([openDynalite(process.argv[2] as string), openSqs()])

const server = createServer(async (request, response) => {
  const [service = '', operation = ''] = String(request.headers['x-amz-target']).split('.')
  const { status, body } = await (service === 'AmazonSQS' ? sqs : dynamoDb).call(
    operation,
    (await json(request)) as Json,
  )
  response.writeHead(status, { 'content-type': 'application/x-amz-json-1.0' }).end(JSON.stringify(body))
})
server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port))
process.on('disconnect', () => process.exit())
