import { Decoder } from './decode.js'
import { InputError, quote } from './errors.js'
import { countLineEnds } from './text.js'

/** Only a number with 16 digits, or a huge exponent, can fail to fit a double. This also matches inside strings. */
const LONG_NUMBER = /(?:^|[:,[\s])(-?(?:\d[\d.]{15,}(?:[eE][+-]?\d+)?|\d[\d.]{0,14}[eE][+-]?\d{3,}))/g

/** `JSON.parse` for a request's body, which refuses a number that it would have to round. */
export const parseJson = (body: Uint8Array): unknown => parseJsonText(new Decoder('utf-8').decode(body, true), 1)

/** `line` is the one that `text` starts on. */
export function parseJsonText(text: string, line: number): unknown {
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (error) {
    const { message } = error as SyntaxError
    const position = Number(/ at position (\d+)/.exec(message)?.[1] ?? 0)
    const cause = message.replace(/( in JSON)? at position .*|, (\.\.\.)?".* is not valid JSON$/s, '')
    throw new InputError(`not valid JSON: ${cause}`, line + countLineEnds(text, position))
  }
  const rounded = firstRounded(text)
  if (rounded) {
    throw new InputError(
      `the number ${quote(rounded.literal).slice(1, -1)} is too long to keep exactly. Put it in quotes to keep every digit`,
      line + countLineEnds(text, rounded.at + 1),
    )
  }
  return value
}

function firstRounded(text: string): { literal: string; at: number } | undefined {
  let scanned = 0
  let inString = false
  LONG_NUMBER.lastIndex = 0
  for (let match = LONG_NUMBER.exec(text); match; match = LONG_NUMBER.exec(text)) {
    const literal = match[1] as string
    if (isExact(literal)) continue
    for (; scanned < match.index; scanned++) {
      if (text[scanned] === '\\') scanned++
      else if (text[scanned] === '"') inString = !inString
    }
    if (!inString) return { literal, at: match.index }
  }
  return undefined
}

/** Whether a decimal number has the same digits after a trip through a double. */
export function isExact(literal: string): boolean {
  const value = Number(literal)
  if (!Number.isFinite(value)) return false
  if (String(value) === literal) return true
  const digits = significantDigits(literal)
  if (digits === significantDigits(String(value))) return true
  // Many programs write a double with 17 digits, as 0.10000000000000001 for 0.1. Nothing is lost there.
  return !Number.isInteger(value) && digits === significantDigits(value.toPrecision(17))
}

function significantDigits(literal: string): string {
  const digits = literal.replace(/[eE].*|\D/g, '').replace(/^0+/, '')
  let end = digits.length
  while (digits[end - 1] === '0') end--
  return digits.slice(0, end)
}
