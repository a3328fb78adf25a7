export type Json = Record<string, unknown>

export interface Reply {
  readonly status: number
  readonly body: Json
  readonly headers?: Readonly<Record<string, string>>
}

/** An emulator of a service that speaks AWS's JSON protocol, called with no socket between. */
export interface JsonService {
  call(operation: string, input: Json): Promise<Reply>
  close(): Promise<void>
}

/** For the local stack's own calls, none of which should fail. */
export async function demand<Output>(service: JsonService, operation: string, input: object): Promise<Output> {
  const { status, body } = await service.call(operation, input as Json)
  if (status !== 200) throw new Error(`${operation} failed: ${String(body.message ?? body.Message ?? body.__type)}`)
  return body as Output
}
