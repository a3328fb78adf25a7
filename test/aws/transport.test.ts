import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import { DynamoDBClient, ListTablesCommand } from '@aws-sdk/client-dynamodb'
import { expect, onTestFinished, test } from 'vitest'
import { transport } from '../../lib/aws/transport.js'
import { useEndpoint } from './emulator.js'

async function callerOf(listener: RequestListener, timeoutMs: number) {
  const server = createServer(listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  useEndpoint(`http://127.0.0.1:${server.address().port}`)
  const client = new DynamoDBClient({ ...transport(timeoutMs), maxAttempts: 1 })
  return () => client.send(new ListTablesCommand())
}

test.each<[string, RequestListener]>([
  ['never comes', () => {}],
  ['stops halfway', (_request, response) => response.writeHead(200, { 'content-length': 2 }).write('{')],
])('an answer that %s is a TimeoutError', async (_, listener) => {
  const call = await callerOf(listener, 300)
  await expect(call()).rejects.toMatchObject({ name: 'TimeoutError' })
})

test('a hundred requests run at once, and the next hundred use the same connections', async () => {
  const sockets = new Set()
  const held = []
  const call = await callerOf((request, response) => {
    sockets.add(request.socket)
    if (held.push(response) === 100) for (const waiting of held.splice(0)) waiting.end('{}')
  }, 20_000)
  for (let round = 0; round < 2; round++) await Promise.all(Array.from({ length: 100 }, call))
  expect(sockets.size).toBe(100)
})
