import { InputError } from './errors.js'
import { countLineEnds, type Text } from './text.js'

const SIGNATURE_BYTES = 8
const EMPTY = new Uint8Array()

const NOT_TEXT: Record<string, string> = {
  'PK\x03\x04': 'an Excel workbook or a zip archive. Save the sheet as CSV',
  '\xd0\xcf\x11\xe0': 'an Excel workbook. Save the sheet as CSV',
  '\x1f\x8b': 'compressed with gzip. Unpack it first',
  '%PDF-': 'a PDF document',
  '\xff\xfe\0\0': 'in UTF-32. Save it as UTF-8',
  '\0\0\xfe\xff': 'in UTF-32. Save it as UTF-8',
}

const WINDOWS = 'windows-1252'
/** Bytes 0x80 to 0x9f. Some Node releases decode Windows-1252 as Latin-1, which has control codes there. */
const WINDOWS_EXTRAS = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ'
/** Runs of bytes that Western text does not have, but Cyrillic, Greek and East Asian code pages are full of. */
const OTHER_CODE_PAGE = /[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{4}|[\x80-\xff]{6}/
/** UTF-8 sequences that do not arise by chance in Windows-1252, as the pair in „groß“ does. */
const UTF8_SEQUENCE = /[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\x9e][\x80-\xbf]|\xf0\x9f/
const NAME_ENCODING = 'Save the file as UTF-8, or name its encoding (--encoding, or charset in Content-Type)'

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/**
 * Turns bytes into text with `\n` line ends. A byte-order mark decides the encoding, else the declared one does, else
 * the first bytes past ASCII: UTF-8 where they are valid as such, and Windows-1252 where they read as Western text.
 */
export class Decoder {
  private encoding: string | undefined
  private isGuess = true
  private hasStarted = false
  /** For the encodings that need no checks of ours. */
  private standard: TextDecoder | undefined
  private held: Uint8Array = EMPTY
  private line = 1
  private endedInReturn = false

  constructor(private readonly declared?: string) {}

  decode(chunk: Uint8Array, isLast: boolean): string {
    let bytes = this.held.length > 0 ? concat(this.held, chunk) : chunk
    if (!this.hasStarted && (isLast || bytes.length >= SIGNATURE_BYTES)) bytes = this.start(bytes)
    const end = this.hasStarted ? (isLast || this.standard ? bytes.length : endOfLastAscii(bytes)) : 0
    this.held = bytes.subarray(end)
    const text = this.withPlainLineEnds(this.textOf(bytes.subarray(0, end), isLast))
    if (text.includes('\0')) this.fail('a NUL byte, which text files do not have', text, text.indexOf('\0'))
    this.line += countLineEnds(text)
    return text
  }

  private start(bytes: Uint8Array): Uint8Array {
    const signature = latin1(bytes.subarray(0, SIGNATURE_BYTES))
    const [, what] = Object.entries(NOT_TEXT).find(([start]) => signature.startsWith(start)) ?? []
    if (what) throw new InputError(`The file is ${what}`)
    const hasUtf8Mark = signature.startsWith('\xef\xbb\xbf')
    this.encoding = hasUtf8Mark ? 'utf-8' : (utf16Of(signature) ?? standardName(this.declared))
    this.isGuess = this.encoding === undefined
    this.hasStarted = true
    if (this.encoding && this.encoding !== 'utf-8' && this.encoding !== WINDOWS) {
      this.standard = new TextDecoder(this.encoding, { fatal: true })
    }
    return hasUtf8Mark ? bytes.subarray(3) : bytes
  }

  private textOf(bytes: Uint8Array, isLast: boolean): string {
    if (this.encoding === WINDOWS) return this.windowsText(bytes)
    try {
      if (this.standard) return this.standard.decode(bytes, { stream: !isLast })
      const text = utf8.decode(bytes)
      if (text.length < bytes.length) this.encoding = 'utf-8'
      return text
    } catch {
      if (this.encoding) this.failOnInvalid(bytes, this.encoding)
      this.encoding = WINDOWS
      return this.windowsText(bytes)
    }
  }

  private windowsText(bytes: Uint8Array): string {
    const text = latin1(bytes)
    if (this.isGuess) {
      const foreign = text.search(OTHER_CODE_PAGE)
      if (foreign >= 0) this.fail(`the text is neither UTF-8 nor Windows-1252. ${NAME_ENCODING}`, text, foreign)
      if (UTF8_SEQUENCE.test(text)) this.failOnInvalid(bytes, 'utf-8')
    }
    return text.replace(/[\x80-\x9f]/g, (char) => WINDOWS_EXTRAS.charAt(char.charCodeAt(0) - 0x80))
  }

  private failOnInvalid(bytes: Uint8Array, encoding: string): never {
    const text = new TextDecoder(encoding).decode(bytes)
    const cause = this.isGuess ? 'the file mixes UTF-8 with another encoding' : `the text is not valid ${encoding}`
    return this.fail(`${cause}. ${NAME_ENCODING}`, text, text.search(text.includes('\ufffd') ? /\ufffd/ : /[^\0-~]/))
  }

  private fail(cause: string, text: string, at: number): never {
    const before = this.withPlainLineEnds(text.slice(0, Math.max(0, at)))
    throw new InputError(cause, this.line + countLineEnds(before))
  }

  private withPlainLineEnds(text: string): string {
    if (!text) return text
    const rest = this.endedInReturn && text.startsWith('\n') ? text.slice(1) : text
    this.endedInReturn = text.endsWith('\r')
    return rest.includes('\r') ? rest.replace(/\r\n?/g, '\n') : rest
  }
}

export async function* decode(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, declared?: string): Text {
  const decoder = new Decoder(declared)
  for await (const chunk of chunks) yield decoder.decode(chunk, false)
  yield decoder.decode(EMPTY, true)
}

/** Without a mark, UTF-16 still shows in the zero half of each ASCII character. */
function utf16Of(signature: string): string | undefined {
  if (/^(\xff\xfe|[^\0]\0[^\0]\0)/.test(signature)) return 'utf-16le'
  if (/^(\xfe\xff|\0[^\0]\0[^\0])/.test(signature)) return 'utf-16be'
  return undefined
}

function standardName(label: string | undefined): string | undefined {
  try {
    return label === undefined ? undefined : new TextDecoder(label).encoding
  } catch {
    throw new InputError(`"${label}" is not a known encoding. Some that are: utf-8, windows-1251, shift_jis, gbk`)
  }
}

/** A cut there splits no character. Text with no ASCII at all waits for the next chunk. */
const endOfLastAscii = (bytes: Uint8Array): number => bytes.findLastIndex((byte) => byte < 0x80) + 1

const latin1 = (bytes: Uint8Array): string => new TextDecoder('utf-16le').decode(new Uint16Array(bytes))

function concat(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(first.length + second.length)
  both.set(first)
  both.set(second, first.length)
  return both
}
