import { isUtf8 } from 'node:buffer'

const BYTE_ORDER_MARKS = { 'utf-8': 'efbbbf', 'utf-16le': 'fffe', 'utf-16be': 'feff' }
const TEXT_TYPE = /^\s*text\/|[/+](json|xml|javascript)\s*(;|$)/i
const IN_HEADER = /;\s*charset\s*=\s*["']?([\w.:-]+)/i
const IN_MARKUP = /<(?:meta\s[^>]*?charset|\?xml\s[^>]*?encoding)\s*=\s*["']?(?!utf-16)([\w.:-]+)/i

/** Decodes a body much as a browser would. Gives nothing for bytes that are not text. */
export function decodeText(bytes: Buffer, contentType: string): string | undefined {
  const isText = TEXT_TYPE.test(contentType)
  const start = bytes.subarray(0, 1024)
  const labels = [
    Object.entries(BYTE_ORDER_MARKS).find(([, mark]) => isText && start.toString('hex', 0, 3).startsWith(mark))?.[0],
    IN_HEADER.exec(contentType)?.[1],
    /html|xml/i.test(contentType) ? IN_MARKUP.exec(start.toString('latin1'))?.[1] : undefined,
    isUtf8(bytes) && (isText || !bytes.includes(0)) ? 'utf-8' : undefined,
    isText ? 'windows-1252' : undefined,
  ]
  const decoder = labels.map(decoderFor).find(Boolean)
  // Without `stream`, some releases of Node read Windows-1252 as Latin-1 and lose the euro sign and curly quotes.
  return decoder && decoder.decode(bytes, { stream: true }) + decoder.decode()
}

function decoderFor(label: string | undefined): TextDecoder | undefined {
  try {
    return label ? new TextDecoder(label) : undefined
  } catch {
    return undefined
  }
}
