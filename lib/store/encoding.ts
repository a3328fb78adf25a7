import { deflateRawSync, inflateRawSync } from 'node:zlib'
import type { Key, Row } from './table.js'

export const FORMAT = 2

/** Writes are billed by the kilobyte, so a body that fits in one with its keys gains nothing from deflating. */
const PLAIN_CHARS = 880

/** Node takes a buffer of under 4 KB from a pool, and most rows deflate to less. */
const DEFLATE = { level: 1, chunkSize: 4000 }

/** A row is marked with the oldest format that can read it. */
export function encode(key: Key, text: string, keptUntil?: number, format = FORMAT): Row {
  return {
    ...key,
    format,
    body: text.length <= PLAIN_CHARS ? text : deflateRawSync(text, DEFLATE),
    ttl: keptUntil === undefined ? undefined : secondsOf(keptUntil),
  }
}

export function textOf({ format, body, pk }: Row): string {
  if (!(format <= FORMAT)) {
    throw new Error(`Row ${pk} has format ${format}, and this release reads format ${FORMAT}. Upgrade cdk-sluice.`)
  }
  return typeof body === 'string' ? body : inflateRawSync(body).toString()
}

export const decode = <T>(row: Row): T => JSON.parse(textOf(row))

export const secondsOf = (time: number): number => Math.ceil(time / 1000)

export function missing({ pk, sk }: Key): never {
  throw new Error(`Row ${pk} ${sk} is missing from the table`)
}
