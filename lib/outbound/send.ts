import { isIP, type LookupFunction } from 'node:net'
import { unescape as percentDecode } from 'node:querystring'
import { Agent, buildConnector, type Dispatcher } from 'undici'
import { checkScheme, type Guard } from './guard.js'

export interface OutboundRequest {
  readonly url: URL
  readonly method: string
  /** Names in lower case. */
  readonly headers: Readonly<Record<string, string>>
  readonly body?: string
}

export type OutboundResponse = Dispatcher.ResponseData

/** Makes one request and follows no redirect. The caller must read the response's body or `discard` it. */
export type Send = (request: OutboundRequest, signal: AbortSignal) => Promise<OutboundResponse>

/** Every socket goes to an address that the guard has just passed, so a name cannot change its answer in between. */
export function guardedSender(guard: Guard): Send {
  const agent = new Agent({
    // The caller's signal is the only clock.
    headersTimeout: 0,
    bodyTimeout: 0,
    maxHeaderSize: 64 * 1024,
    connect(target, done): void {
      guard
        .addressesOf(new URL(`${target.protocol}//${target.host}`))
        .then((addresses) => buildConnector({ lookup: answering(addresses), autoSelectFamily: true })(target, done))
        .catch((error: Error) => done(error, null))
    },
  }).compose(neverPauseAtTheEnd)
  return async ({ url, method, headers, body }, signal) => {
    checkScheme(url)
    return agent.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers: { 'user-agent': 'cdk-sluice', ...basicAuth(url), ...headers },
      body,
      signal,
    })
  }
}

/** Lets go of a response without waiting for a body that may never end. */
export function discard({ body }: OutboundResponse): void {
  body.on('error', () => {}).destroy()
}

/**
 * When a slow reader pauses undici on the last byte of a body, and the server then closes its idle connection, undici
 * reports the whole response as cut short.
 */
function neverPauseAtTheEnd(dispatch: Dispatcher['dispatch']): Dispatcher['dispatch'] {
  return (options, handler) => {
    let bytesLeft = Number.NaN
    return dispatch(options, {
      onRequestStart: (...args) => handler.onRequestStart?.(...args),
      onResponseStart(controller, status, headers, statusText): void {
        bytesLeft = Number(headers['content-length'])
        handler.onResponseStart?.(controller, status, headers, statusText)
      },
      onResponseData(controller, chunk): void {
        handler.onResponseData?.(controller, chunk)
        bytesLeft -= chunk.length
        if (bytesLeft === 0) controller.resume()
      },
      onResponseEnd: (...args) => handler.onResponseEnd?.(...args),
      onResponseError: (...args) => handler.onResponseError?.(...args),
    })
  }
}

function answering(addresses: readonly string[]): LookupFunction {
  const all = addresses.map((address) => ({ address, family: isIP(address) }))
  return (_hostname, _options, done) => process.nextTick(done, null, all)
}

function basicAuth({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {}
  return { authorization: `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString('base64')}` }
}
