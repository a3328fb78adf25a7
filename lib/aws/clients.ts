import { DynamoDBClient } from '@aws-sdk/client-dynamodb'
import { SQSClient } from '@aws-sdk/client-sqs'
import { transport } from './transport.js'

const REQUEST_TIMEOUT_MS = 6000

export function dynamoClient(): DynamoDBClient {
  // The store retries, and knows which writes may have happened.
  return new DynamoDBClient({ ...transport(REQUEST_TIMEOUT_MS), maxAttempts: 1 })
}

export function sqsClient(): SQSClient {
  // By default the SDK dials the host in a queue's URL, even when AWS_ENDPOINT_URL_SQS names another.
  return new SQSClient({ ...transport(REQUEST_TIMEOUT_MS), maxAttempts: 4, useQueueUrlAsEndpoint: false })
}
