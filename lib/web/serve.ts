import { readFile } from 'node:fs/promises'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { join } from 'node:path'
import { packageRoot } from '../root.js'

const ASSET = /^\/[\w-]+\.(js|css|svg)$/
const TYPES: Record<string, string> = { js: 'text/javascript', css: 'text/css', svg: 'image/svg+xml' }

/** The addresses of the page's views. */
const VIEW = /^\/(new|jobs\/[^/]+(\/items\/\d+)?)?$/

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ')

export const SECURITY_HEADERS = {
  'content-security-policy': POLICY,
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
}

/** Answers a request for the web page or one of its files. Returns false, having done nothing, for any other. */
export function servePage(request: IncomingMessage, response: ServerResponse): boolean {
  const [path = ''] = (request.url ?? '').split('?')
  const assetType = TYPES[ASSET.exec(path)?.[1] ?? '']
  if ((request.method !== 'GET' && request.method !== 'HEAD') || !(assetType || VIEW.test(path))) return false
  const answer = (status: number, type: string, body: Buffer | string): void => {
    response.writeHead(status, { ...SECURITY_HEADERS, 'content-type': `${type}; charset=utf-8` }).end(body)
  }
  readFile(join(packageRoot, 'dist/web', assetType ? path : 'index.html')).then(
    (contents) => answer(200, assetType ?? 'text/html', contents),
    () => answer(404, 'text/plain', 'The page has no such file. If this is a checkout, run "npm run build".\n'),
  )
  return true
}
