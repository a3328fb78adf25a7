import type { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import {
  type $Command,
  type DynamoDBClient,
  type DynamoDBClientResolvedConfig,
  PutItemCommand,
  type PutItemCommandInput,
  type ServiceInputTypes,
  type ServiceOutputTypes,
} from '@aws-sdk/client-dynamodb'

type Command<Input extends ServiceInputTypes, Output extends ServiceOutputTypes> = $Command<
  Input,
  Output,
  DynamoDBClientResolvedConfig,
  ServiceInputTypes,
  ServiceOutputTypes
>
type Request = Parameters<DynamoDBClient['config']['requestHandler']['handle']>[0]

interface Route {
  readonly request: Request
  readonly signer: Awaited<ReturnType<DynamoDBClient['config']['signer']>>
}

/** The headers that are the same for each request. */
const CONSTANT_HEADER = /^(host|content-type|user-agent)$/i

/**
 * The table's frequent requests without the SDK's middleware, which costs more CPU than sending them. The first goes
 * through the SDK, which chooses the endpoint. The rest copy that request's address and use the client's own signer,
 * credentials and sockets. After a failure the SDK sends the next, so that it can correct a skewed clock.
 */
export class DirectClient {
  #route: Route | undefined

  constructor(private readonly client: DynamoDBClient) {}

  async read<Input extends ServiceInputTypes, Output extends ServiceOutputTypes>(
    operation: 'GetItem' | 'BatchGetItem' | 'Query',
    command: Command<Input, Output>,
  ): Promise<Omit<Output, '$metadata'>> {
    try {
      if (!this.#route) return await this.#sendBySdk(command)
      return JSON.parse(await text(await this.#sendDirectly(this.#route, operation, command.input)), fromBase64)
    } catch (error) {
      this.#route = undefined
      throw error
    }
  }

  /** False if the condition did not hold. */
  async put(input: PutItemCommandInput): Promise<boolean> {
    try {
      if (!this.#route) await this.#sendBySdk(new PutItemCommand(input))
      else (await this.#sendDirectly(this.#route, 'PutItem', { ...input, Item: inBase64(input.Item) })).resume()
      return true
    } catch (error) {
      if ((error as Error).name === 'ConditionalCheckFailedException') return false
      this.#route = undefined
      throw error
    }
  }

  #sendBySdk<Input extends ServiceInputTypes, Output extends ServiceOutputTypes>(
    command: Command<Input, Output>,
  ): Promise<Output> {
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
    return this.client.send(command, {})
  }

  /** Gives the body of a successful answer. */
  async #sendDirectly({ request, signer }: Route, operation: string, input: object): Promise<Readable> {
    const { requestHandler, systemClockOffset } = this.client.config
    const body = Buffer.from(JSON.stringify(input))
    const headers = {
      ...request.headers,
      'x-amz-target': `DynamoDB_20120810.${operation}`,
      'content-length': String(body.length),
    }
    const signingDate = new Date(Date.now() + systemClockOffset)
    const signed = await signer.sign({ ...request, body, headers }, { signingDate })
    const { response } = await requestHandler.handle(signed as Request)
    if (response.statusCode !== 200) throw errorOf(response.statusCode, await text(response.body))
    return response.body
  }
}

/** No attribute of a row is named B, so that name always marks bytes. */
const fromBase64 = (name: string, value: unknown): unknown =>
  name === 'B' ? Buffer.from(value as string, 'base64') : value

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
