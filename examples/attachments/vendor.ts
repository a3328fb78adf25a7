import { createHash, randomBytes, randomInt } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { type LimitedServer, type Reply, startLimitedServer } from './server.js'

export const VENDOR_CONCURRENCY = 10

export interface Attachment {
  /** Null for a file that the vendor lists but has lost. */
  readonly sha256: string | null
  /** Unset once it is deleted. */
  bytes?: Uint8Array
  readonly delayMs: number
  failuresLeft: number
  deletedAt?: number
}

export const sha256Of = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex')

/** Stands in for the third party. One file in 25 is missing, one in 100 fails at first, and one in 50 is slow. */
export async function startVendor(count: number): Promise<LimitedServer & { attachments: Map<string, Attachment> }> {
  const attachments = new Map<string, Attachment>()
  for (let number = 1; number <= count; number++) {
    const bytes = number % 25 === 0 ? undefined : randomBytes(randomInt(1000, 100_000))
    attachments.set(`A-${number}`, {
      bytes,
      sha256: bytes ? sha256Of(bytes) : null,
      delayMs: number % 50 === 7 ? 1000 : 20,
      failuresLeft: number % 100 === 3 ? 1 : 0,
    })
  }

  const server = await startLimitedServer(VENDOR_CONCURRENCY, async (id, { method }): Promise<Reply> => {
    const attachment = attachments.get(id)
    if (!attachment?.bytes) return { status: 404 }
    if (method === 'DELETE') {
      attachment.bytes = undefined
      attachment.deletedAt = performance.now()
      return { status: 204 }
    }
    await sleep(attachment.delayMs)
    if (attachment.failuresLeft-- > 0) return { status: 503 }
    return { status: 200, headers: { 'x-checksum-sha256': String(attachment.sha256) }, body: attachment.bytes }
  })
  return { ...server, attachments }
}
