import type { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { type DynamoDBClient, PutItemCommand, type PutItemCommandInput } from '@aws-sdk/client-dynamodb'

type Signer = Awaited<ReturnType<DynamoDBClient['config']['signer']>>
type Request = Parameters<DynamoDBClient['config']['requestHandler']['handle']>[0]

/** The headers that are the same for each PutItem. */
const CONSTANT_HEADER = /^(host|content-type|x-amz-target|user-agent)$/i

/**
 * PutItem, the request that each step waits for, without the SDK's middleware, which costs more CPU than sending it.
 * The first goes through the SDK, which chooses the endpoint. The rest copy that request's address and use the client's
 * own signer, credentials and sockets. After a failure the SDK sends the next, so that it can correct a skewed clock.
 */
export class DirectPut {
  #route: { readonly request: Request; readonly signer: Signer } | undefined

  constructor(private readonly client: DynamoDBClient) {}

  /** False if the condition did not hold. */
  async send(input: PutItemCommandInput): Promise<boolean> {
    try {
      await (this.#route ? this.#sendDirectly(input, this.#route.request, this.#route.signer) : this.#sendBySdk(input))
      return true
    } catch (error) {
      if ((error as Error).name === 'ConditionalCheckFailedException') return false
      this.#route = undefined
      throw error
    }
  }

  async #sendBySdk(input: PutItemCommandInput): Promise<void> {
    const command = new PutItemCommand(input)
    command.middlewareStack.add(
      (next, { endpointV2 }) =>
        async (call) => {
          const output = await next(call)
          const { protocol, hostname, port, path, method, headers } = call.request as Request
          const constant = Object.entries(headers).filter(([name]) => CONSTANT_HEADER.test(name))
          this.#route = {
            request: { protocol, hostname, port, path, method, headers: Object.fromEntries(constant) } as Request,
            signer: await this.client.config.signer(endpointV2?.properties?.authSchemes?.[0]),
          }
          return output
        },
      { step: 'finalizeRequest' },
    )
    // Given options, the client builds this command's own middleware and does not use that of an earlier one.
    await this.client.send(command, {})
  }

  async #sendDirectly(input: PutItemCommandInput, request: Request, signer: Signer): Promise<void> {
    const { requestHandler, systemClockOffset } = this.client.config
    const body = Buffer.from(JSON.stringify({ ...input, Item: inBase64(input.Item) }))
    const signed = await signer.sign(
      { ...request, body, headers: { ...request.headers, 'content-length': String(body.length) } },
      { signingDate: new Date(Date.now() + systemClockOffset) },
    )
    const { response } = await requestHandler.handle(signed as Request)
    const answer = response.body as Readable
    if (response.statusCode !== 200) throw errorOf(response.statusCode, await text(answer))
    answer.resume()
  }
}

/** Rows are flat, so bytes are found only at the top. */
function inBase64(item: PutItemCommandInput['Item'] = {}): object {
  const encoded: Record<string, object> = { ...item }
  for (const [name, { B }] of Object.entries(item)) {
    if (B) encoded[name] = { B: Buffer.from(B.buffer, B.byteOffset, B.byteLength).toString('base64') }
  }
  return encoded
}

/** Shaped like the SDK's errors. */
function errorOf(httpStatusCode: number, answer: string): Error {
  let fields: { __type?: string; message?: string; Message?: string } = {}
  try {
    fields = JSON.parse(answer) ?? {}
  } catch {
    // A proxy on the way may answer in anything.
  }
  const error = new Error(fields.message ?? fields.Message ?? `HTTP ${httpStatusCode}`)
  return Object.assign(error, { name: fields.__type?.split('#').at(-1) ?? 'Unknown', $metadata: { httpStatusCode } })
}
