import type { IncomingMessage } from 'node:http'

const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?$/

/**
 * Says why a request to a loopback server must be refused, or nothing if it may go on. Any web page can make a
 * browser call loopback, directly (a foreign Origin) or through a name it points there (a foreign Host).
 */
export function whyForeign({ headers }: Pick<IncomingMessage, 'headers'>): string | undefined {
  const host = headers.host?.toLowerCase() ?? ''
  if (!LOOPBACK_HOST.test(host)) return `The Host header must be 127.0.0.1 or localhost, got "${host}"`
  if (headers.origin !== undefined && headers.origin.toLowerCase() !== `http://${host}`) {
    return `Requests from the origin "${headers.origin}" are refused; only http://${host} may call this server`
  }
  // An image or a script tag sends no Origin. Following a link is harmless, since the linking page sees nothing.
  const site = headers['sec-fetch-site']
  if ((site === 'cross-site' || site === 'same-site') && headers['sec-fetch-dest'] !== 'document') {
    return 'Requests that another site embeds are refused'
  }
  return undefined
}
