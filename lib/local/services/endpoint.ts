import type { IncomingMessage, ServerResponse } from 'node:http'
import { finished } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Caller, LocalFunction } from '../lambda/function.js'
import { withLineage } from '../lambda/lineage.js'
import type { Logs } from '../logs.js'
import type { Meter } from '../meter.js'
import { whyForeign } from '../origin.js'
import { splitTarget } from '../server.js'
import { arnOf, s3ArnOf } from '../template/intrinsics.js'
import type { Json, JsonService, Reply } from './json-service.js'
import type { Objects } from './objects.js'
import { readS3Request, S3_ACTIONS, sendS3Error, serveS3 } from './s3.js'
import { S3Error } from './s3-error.js'
import { queueNameIn } from './sqs.js'

export interface EndpointParts {
  readonly dynamoDb: JsonService
  readonly sqs: JsonService
  readonly objects: Objects
  readonly meter: Meter
  readonly logs: Logs
  readonly functions: readonly LocalFunction[]
}

/** The one door to the emulators. Each call is checked against its function's role, and counted. */
export class AwsEndpoint {
  /** Added to each DynamoDB and SQS call, to stand in for the network. */
  latencyMs = 0
  readonly #parts: EndpointParts
  #lastFailure: string | undefined

  constructor(parts: EndpointParts) {
    this.#parts = parts
  }

  async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { path, query } = splitTarget(request)
    const credential = query.get('X-Amz-Credential') ?? request.headers.authorization?.split('Credential=')[1]
    const accessKey = credential?.split('/')[0] ?? ''
    const caller = this.#parts.functions.map((each) => each.callerWith(accessKey)).find(Boolean)
    const target = request.headers['x-amz-target']
    const refusal = whyForeign(request)
    if (refusal || !caller) {
      const message = refusal ?? 'Only the functions of this run of the local stack may call here'
      return sendS3Error(response, new S3Error(403, 'AccessDenied', message))
    }
    if (typeof target !== 'string') return this.#serveS3(caller, path, query, request, response)

    const body = await textOf(request)
    // Half each way, so that a write can have happened while its answer is still on the road.
    if (this.latencyMs) await sleep(this.latencyMs / 2)
    const reply = await this.#call(caller, target, body).catch((error: unknown) => {
      const { status, code, message } = this.#failure(error)
      return { status, body: { __type: code, message } } as Reply
    })
    if (this.latencyMs) await sleep(this.latencyMs / 2)
    const answer = JSON.stringify(reply.body)
    const headers = { 'content-type': 'application/x-amz-json-1.0', 'content-length': Buffer.byteLength(answer) }
    response.writeHead(reply.status, { ...headers, ...reply.headers }).end(answer)
  }

  async #call(caller: Caller, target: string, body: string): Promise<Reply> {
    const [api, operation = ''] = target.split('.')
    const input = JSON.parse(body) as Json
    const { dynamoDb, sqs, meter } = this.#parts
    if (api === 'DynamoDB_20120810') {
      const denial = this.#denial(caller, `dynamodb:${operation}`, tableArnsIn(input))
      if (denial) return denied(denial)
      const reply = await dynamoDb.call(operation, { ...input, ReturnConsumedCapacity: 'TOTAL' })
      meter.countDynamoDb(caller.spec.label, operation, input, reply)
      return input.ReturnConsumedCapacity ? reply : { ...reply, body: { ...reply.body, ConsumedCapacity: undefined } }
    }
    if (api === 'AmazonSQS') {
      // A batch needs the permission of its single form.
      const action = `sqs:${operation.replace(/Batch$/, '')}`
      const denial = this.#denial(caller, action, [arnOf('sqs', queueNameIn(input.QueueUrl))])
      if (denial) return denied(denial)
      meter.countRequest('sqs', caller.spec.label, operation)
      return sqs.call(operation, action === 'sqs:SendMessage' ? withLineage(input, caller.lineage) : input)
    }
    return denied(`The local stack has no service for ${target}`)
  }

  async #serveS3(
    caller: Caller,
    path: string,
    query: URLSearchParams,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    try {
      const s3Request = readS3Request(request, path, query)
      const prefix = query.get('prefix') ?? undefined
      const denial = this.#denial(caller, S3_ACTIONS[s3Request.operation], [s3ArnOf(s3Request.path)], prefix)
      if (denial) throw new S3Error(403, 'AccessDenied', denial)
      this.#parts.meter.countRequest('s3', caller.spec.label, s3Request.operation)
      await serveS3(this.#parts.objects, s3Request, request, response)
    } catch (error) {
      if (response.headersSent || response.destroyed) throw error
      const failure = error instanceof S3Error ? error : this.#failure(error)
      // A sender that is still writing would meet a reset, and never read the answer.
      await finished(request.resume())
      sendS3Error(response, failure)
    }
  }

  /** A fault of this machine, such as a full disk, in the terms of a service, since an SDK can read no others. */
  #failure(error: unknown): S3Error {
    const reason = (error as Error).message
    const isFull = /ENOSPC|EDQUOT|no space left|quota exceeded/i.test(reason)
    const failure = isFull
      ? new S3Error(
          507,
          'InsufficientStorage',
          "The disk that holds the local stack's data folder is full. Free some space.",
        )
      : new S3Error(500, 'InternalError', `The local stack could not use its data folder: ${reason}`)
    if (failure.code !== this.#lastFailure) this.#parts.logs.warn(failure.message)
    this.#lastFailure = failure.code
    return failure
  }

  #denial({ spec }: Caller, action: string, resources: readonly string[], prefix?: string): string | undefined {
    const resource = resources.find((arn) => !spec.role.allows(action, arn, prefix))
    if (resource === undefined) return undefined
    const message = `The role of ${spec.label} does not allow ${action} on ${resource}`
    this.#parts.logs.warn(message)
    return message
  }
}

/** Every step waits for a request here, and Node's own `text` takes several times as long. */
function textOf(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = []
  return new Promise((resolve, reject) => {
    request.on('data', (chunk: Buffer) => chunks.push(chunk))
    request.on('end', () => resolve(Buffer.concat(chunks).toString())).on('error', reject)
  })
}

const denied = (message: string): Reply => ({ status: 400, body: { __type: 'AccessDeniedException', message } })

function tableArnsIn({ TableName, IndexName, RequestItems }: Json): string[] {
  if (!TableName && !RequestItems) return ['*']
  const tables = RequestItems ? Object.keys(RequestItems) : [TableName]
  return tables.map((table) => arnOf('dynamodb', `table/${table}${IndexName ? `/index/${IndexName}` : ''}`))
}
