import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { Sha256 } from '@aws-crypto/sha256-js'
import { DynamoDBClient } from '@aws-sdk/client-dynamodb'
import { SignatureV4 } from '@smithy/signature-v4'
import { expect, onTestFinished, test } from 'vitest'
import { transport } from '../../lib/aws/transport.js'
import { DynamoTable } from '../../lib/store/dynamo.js'
import { Unavailable } from '../../lib/store/table.js'
import { useEndpoint } from './emulator.js'

const ROW = { pk: 'é', sk: 's', format: 2, version: 2, body: Uint8Array.of(9, 0, 255, 7).subarray(1) }
const refusal = (name) => JSON.stringify({ __type: `com.amazonaws.dynamodb.v20120810#${name}`, message: 'No' })
const dateOf = ({ headers }) => new Date(headers['x-amz-date'].replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'))
const isBySdk = ({ headers }) => 'amz-sdk-request' in headers

/** A table whose first write has been made, and a server that gives `answers` and then succeeds. */
async function start(...answers) {
  const seen = []
  const server = createServer(async (request, response) => {
    seen.push({ path: request.url, headers: request.headers, body: await text(request) })
    const [status, body, headers] = (seen.length > 1 && answers.shift()) || [200, '{}']
    if (status === 0) response.destroy()
    else response.writeHead(status, headers).end(body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  useEndpoint(`http://127.0.0.1:${server.address().port}/prefix`)
  const credentials = async () => ({ ...keysOf(seen.length), expiration: new Date() })
  const table = new DynamoTable(new DynamoDBClient({ ...transport(60_000), maxAttempts: 1, credentials }), 'table')
  const put = () => table.put(ROW, 1)
  await put()
  return { table, put, seen }
}

const keysOf = (turn) => ({ accessKeyId: `key${turn}`, secretAccessKey: `secret${turn}`, sessionToken: `token${turn}` })

test("a later write says what the SDK's said, signed with the credentials of the moment", async () => {
  const { put, seen } = await start()
  expect(await put()).toBe(true)
  const [first, second] = seen
  expect(seen.map(isBySdk)).toEqual([true, false])
  expect(JSON.parse(second.body)).toEqual(JSON.parse(first.body))
  expect([second.path, second.headers['x-amz-target']]).toEqual([first.path, 'DynamoDB_20120810.PutItem'])
  const signer = new SignatureV4({ service: 'dynamodb', region: 'us-east-1', credentials: keysOf(1), sha256: Sha256 })
  const { 'x-amz-content-sha256': _, ...headers } = second.headers
  const signed = await signer.sign({ ...second, headers, method: 'POST' }, { signingDate: dateOf(second) })
  expect(second.headers.authorization).toBe(signed.headers.authorization)
})

const KEY = { pk: 'é', sk: 's' }
const QUERY = { pk: 'é', between: ['a', 'z'], limit: 2, after: KEY }
const KEY_ITEM = { pk: { S: 'é' }, sk: { S: 's' } }
const ITEM = { ...KEY_ITEM, format: { N: '2' }, version: { N: '2' }, body: { B: 'AP8H' } }

test.each([
  ['GetItem', (table) => table.get(KEY), { Item: ITEM }, (row) => row],
  [
    'BatchGetItem',
    (table) => table.getMany([KEY]),
    { Responses: { table: [ITEM] }, UnprocessedKeys: { table: { Keys: [KEY_ITEM] } } },
    ({ rows }) => rows[0],
  ],
  ['Query', (table) => table.query(QUERY), { Items: [ITEM], LastEvaluatedKey: KEY_ITEM }, ({ found }) => found[0]],
])('%s asks and finds the same with the SDK and without', async (operation, read, output, rowIn) => {
  const answer = [200, JSON.stringify(output)]
  const { table, seen } = await start([200, '{"Item":'], answer, answer)
  await expect(read(table)).rejects.toThrow(Unavailable)
  const found = [await read(table), await read(table)]
  const asked = seen.slice(2)
  expect(asked.map(isBySdk)).toEqual([true, false])
  expect(asked.map(({ headers }) => headers['x-amz-target'])).toEqual(Array(2).fill(`DynamoDB_20120810.${operation}`))
  expect(JSON.parse(asked[1].body)).toEqual(JSON.parse(asked[0].body))
  for (const row of found.map(rowIn)) {
    expect([...row.body]).toEqual([...ROW.body])
    row.body = ROW.body
  }
  expect(rowIn(found[1])).toEqual(ROW)
  expect(found[1]).toEqual(found[0])
})

test('a read whose answer stops halfway is worth another try', async () => {
  const { table } = await start([200, '{}', { 'content-length': 100, connection: 'close' }])
  await expect(table.get(KEY)).rejects.toThrow(Unavailable)
})

test('a failed condition is an answer', async () => {
  const { put, seen } = await start([400, refusal('ConditionalCheckFailedException')])
  expect([await put(), await put()]).toEqual([false, true])
  expect(seen.map(isBySdk)).toEqual([true, false, false])
})

test.each([
  [400, refusal('ThrottlingException'), true],
  [400, refusal('ValidationException'), false],
  [502, '<html>', true],
  [0, 'a dropped connection', true],
])('%i %s: worth another try, %s', async (status, body, isPassing) => {
  const { put } = await start([status, body])
  const error = await put().catch((thrown) => thrown)
  expect(error).toBeInstanceOf(Error)
  expect(error instanceof Unavailable).toBe(isPassing)
})

test('a skewed clock is corrected', async () => {
  const date = new Date(Date.now() + 3_600_000)
  const tooOld = [400, refusal('InvalidSignatureException'), { date: date.toUTCString() }]
  const { put, seen } = await start(tooOld, tooOld, [200, '{}', tooOld[2]])
  await expect(put()).rejects.toThrow(Unavailable)
  await expect(put()).rejects.toThrow(Unavailable)
  await put()
  await put()
  expect(isBySdk(seen.at(-1))).toBe(false)
  expect(Math.abs(dateOf(seen.at(-1)) - date)).toBeLessThan(600_000)
})
