import { InputError } from './errors.js'
import { charsetOf, formatOfType } from './formats.js'
import { readEntries } from './read.js'
import { type TargetOptions, targetOf } from './schema.js'

export { InputError } from './errors.js'
export { parseJson } from './json.js'

const CHUNK_BYTES = 64 * 1024

/** Whether a body of this type is a file of items. A JSON body is a request, with its items inside. */
export const isItemFormat = (contentType: string | undefined): boolean =>
  (formatOfType(contentType) ?? 'json') !== 'json'

/** The items of a file that is already in memory. */
export async function readItems(
  body: Uint8Array,
  { contentType, ...options }: TargetOptions & { readonly contentType: string | undefined },
): Promise<unknown[]> {
  const format = formatOfType(contentType)
  if (!format) throw new InputError(`Items cannot be read from the type "${contentType}"`)
  const items: unknown[] = []
  for await (const entries of readEntries(chunksOf(body), { ...options, format, encoding: charsetOf(contentType) })) {
    for (const { value } of entries) items.push(value)
  }
  return items
}

/** `keyField` and `notBeforeField` as the pipeline's schema spells them, which is how a file's items will. */
export function fieldNames(options: TargetOptions): { keyField: string; notBeforeField: string | undefined } {
  const { keyField, notBeforeField } = targetOf(options)
  return { keyField, notBeforeField }
}

function* chunksOf(body: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < body.length; at += CHUNK_BYTES) yield body.subarray(at, at + CHUNK_BYTES)
}
