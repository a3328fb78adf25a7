import { setTimeout as sleep } from 'node:timers/promises'
import type { TableSpec } from '../template/deployment.js'
import { REGION } from '../template/intrinsics.js'
import { demand, type Json, type JsonService } from './json-service.js'

/** Stands in for dynalite when the stack is tested against another emulator, such as DynamoDB Local. */
export function externalDynamoDb(endpoint: string): JsonService {
  return {
    async call(operation, input) {
      const response = await fetch(endpoint, {
        method: 'POST',
        headers: {
          'content-type': 'application/x-amz-json-1.0',
          'x-amz-target': `DynamoDB_20120810.${operation}`,
          'x-amz-date': '20260101T000000Z',
          authorization: `AWS4-HMAC-SHA256 Credential=local/20260101/${REGION}/dynamodb/aws4_request, SignedHeaders=host, Signature=0`,
        },
        body: JSON.stringify(input),
      })
      return { status: response.status, body: (await response.json()) as Json }
    },
    close: async () => {},
  }
}

/** Creates the table unless an earlier start did. */
export async function ensureTable(dynamoDb: JsonService, table: TableSpec): Promise<void> {
  const status = async (): Promise<string | undefined> => {
    const { body } = await dynamoDb.call('DescribeTable', { TableName: table.TableName })
    return (body.Table as { TableStatus: string } | undefined)?.TableStatus
  }
  if (!(await status())) await demand(dynamoDb, 'CreateTable', table)
  for (let tries = 0; (await status()) !== 'ACTIVE'; tries++) {
    if (tries === 500) throw new Error(`The table ${table.TableName} never became ready. Use a new data folder.`)
    await sleep(10)
  }
}
