import { z } from 'zod'
import { httpInput } from '../../lib/http/input.js'
import { type ReadOptions, readEntries } from '../../lib/input/read.js'

export const schemaOf = (schema: z.ZodType) => z.toJSONSchema(schema, { io: 'input' })

export const HTTP = httpInput['~standard'].jsonSchema.input({ target: 'draft-2020-12' })

/** Reads a file that arrives in chunks of `size` bytes. */
export async function entriesOf(file: string | Uint8Array, options: ReadOptions = {}, size = 65_536) {
  const bytes = Buffer.from(file)
  const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
    bytes.subarray(at * size, (at + 1) * size),
  )
  const entries = []
  for await (const batch of readEntries(chunks, options)) entries.push(...batch)
  return entries
}

export const read = async (...parameters: Parameters<typeof entriesOf>) =>
  (await entriesOf(...parameters)).map(({ value }) => value)

export const csv = (file: string | Uint8Array, schema?: z.ZodType, options: ReadOptions = {}) =>
  read(file, { format: 'csv', inputSchema: schema && schemaOf(schema), ...options })
