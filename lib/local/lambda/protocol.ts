/** From the host to a function's process. */
export interface InvokeMessage {
  readonly requestId: string
  readonly functionArn: string
  /** Milliseconds since 1970. */
  readonly deadline: number
  /** As JSON. */
  readonly event: string
}

/** From a function's process to the host. The key is odd because a pipeline's libraries may use `process.send` too. */
export type RuntimeMessage =
  | { readonly lambda: 'ready' }
  | { readonly lambda: 'response'; readonly payload: string }
  | { readonly lambda: 'error'; readonly message: string }
