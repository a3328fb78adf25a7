import {
  type AttributeValue,
  BatchGetItemCommand,
  BatchWriteItemCommand,
  type DynamoDBClient,
  GetItemCommand,
  QueryCommand,
  type QueryCommandInput,
} from '@aws-sdk/client-dynamodb'
import { DirectClient } from './direct-client.js'
import { LAYOUT } from './layout.js'
import {
  type Attributes,
  type Found,
  type IndexName,
  type Key,
  type Query,
  type Row,
  type Table,
  Unavailable,
} from './table.js'

type Item = Record<string, AttributeValue>

export class DynamoTable implements Table {
  private readonly direct: DirectClient

  constructor(
    private readonly client: DynamoDBClient,
    private readonly name: string,
  ) {
    this.direct = new DirectClient(client)
  }

  async get(key: Key): Promise<Row | undefined> {
    const command = new GetItemCommand({ TableName: this.name, Key: keyItem(key), ConsistentRead: true })
    const { Item } = await this.direct.read('GetItem', command).catch(rethrow)
    return Item && rowOf(Item)
  }

  async put(row: Row, overVersion: number): Promise<boolean> {
    const condition =
      overVersion === 0
        ? { ConditionExpression: 'attribute_not_exists(pk)' }
        : {
            ConditionExpression: '#version = :version',
            ExpressionAttributeNames: { '#version': 'version' },
            ExpressionAttributeValues: { ':version': { N: String(overVersion) } },
          }
    return this.direct.put({ TableName: this.name, Item: itemOf(row), ...condition }).catch(rethrow)
  }

  async putMany(rows: readonly Row[]): Promise<Row[]> {
    const requests = rows.map((row) => ({ PutRequest: { Item: itemOf(row) } }))
    const command = new BatchWriteItemCommand({ RequestItems: { [this.name]: requests } })
    const { UnprocessedItems } = await this.client.send(command).catch(rethrow)
    const left = (UnprocessedItems?.[this.name] ?? []).map(({ PutRequest }) => keyOf(PutRequest?.Item ?? {}))
    return rows.filter((row) => left.some(({ pk, sk }) => pk === row.pk && sk === row.sk))
  }

  async getMany(keys: readonly Key[]): Promise<{ rows: Row[]; unprocessed: Key[] }> {
    const command = new BatchGetItemCommand({
      RequestItems: { [this.name]: { Keys: keys.map(keyItem), ConsistentRead: true } },
    })
    const { Responses, UnprocessedKeys } = await this.direct.read('BatchGetItem', command).catch(rethrow)
    return {
      rows: (Responses?.[this.name] ?? []).map(rowOf),
      unprocessed: (UnprocessedKeys?.[this.name]?.Keys ?? []).map(keyOf),
    }
  }

  query(query: Query): Promise<Found<Row>> {
    return this.page(query, LAYOUT, { ConsistentRead: true }, rowOf)
  }

  queryIndex(index: IndexName, query: Query): Promise<Found<Attributes>> {
    return this.page(query, LAYOUT.indexes[index], { IndexName: index }, stringsOf)
  }

  private async page<T>(
    { pk, between, descending, limit, after }: Query,
    keys: { partitionKey: string; sortKey: string },
    input: Partial<QueryCommandInput>,
    read: (item: Item) => T,
  ): Promise<Found<T>> {
    const command = new QueryCommand({
      ...input,
      TableName: this.name,
      KeyConditionExpression: `${keys.partitionKey} = :pk AND ${keys.sortKey} BETWEEN :from AND :to`,
      ExpressionAttributeValues: { ':pk': { S: pk }, ':from': { S: between[0] }, ':to': { S: between[1] } },
      ScanIndexForward: !descending,
      Limit: limit,
      ExclusiveStartKey: after && stringItem(after),
    })
    const { Items = [], LastEvaluatedKey } = await this.direct.read('Query', command).catch(rethrow)
    return { found: Items.map(read), next: LastEvaluatedKey && stringsOf(LastEvaluatedKey) }
  }
}

const keyItem = ({ pk, sk }: Key): Item => ({ pk: { S: pk }, sk: { S: sk } })

const keyOf = (item: Item): Key => ({ pk: item.pk?.S ?? '', sk: item.sk?.S ?? '' })

const stringItem = (attributes: Attributes): Item =>
  Object.fromEntries(Object.entries(attributes).map(([name, S]) => [name, { S }]))

const stringsOf = (item: Item): Attributes =>
  Object.fromEntries(Object.entries(item).map(([name, { S = '' }]) => [name, S]))

function itemOf(row: Row): Item {
  return {
    ...keyItem(row),
    ...(row.indexed && stringItem(row.indexed)),
    format: { N: String(row.format) },
    body: typeof row.body === 'string' ? { S: row.body } : { B: row.body },
    ...(row.version !== undefined && { version: { N: String(row.version) } }),
    ...(row.ttl !== undefined && { ttl: { N: String(row.ttl) } }),
  }
}

function rowOf(item: Item): Row {
  return {
    ...keyOf(item),
    format: Number(item.format?.N),
    body: item.body?.B ?? item.body?.S ?? '',
    version: item.version && Number(item.version.N),
  }
}

/** Throttling, or a signature that was too old, which a new try makes afresh. */
const PASSING = /Throttling|ThroughputExceeded|RequestLimitExceeded|InvalidSignature|RequestExpired/

/** DynamoDB's own refusals are final. An error with no 4xx answer came from the network or the server. */
function rethrow(error: unknown): never {
  const { name, message, $metadata } = error as Error & { $metadata?: { httpStatusCode?: number } }
  const status = $metadata?.httpStatusCode ?? 0
  if (status >= 400 && status < 500 && !PASSING.test(name)) throw error
  throw new Unavailable(`DynamoDB is not answering: ${name}: ${message}`, { cause: error })
}
