import type { Json } from '../services/json-service.js'

/** How often each function has run in the chain of messages that led to an invocation. */
export type Lineage = Readonly<Record<string, number>>

/** Lambda takes a longer chain through one function for a loop. */
export const MAX_CHAIN = 16

/** AWS carries the count in a trace header. Here it rides as a message attribute that no function is shown. */
export const LINEAGE_ATTRIBUTE = 'LocalLineage'

export type MessageAttributes = Record<string, { DataType: string; StringValue?: string }>

/** Marks the input of a SendMessage or SendMessageBatch call. */
export function withLineage(input: Json, lineage: Lineage): Json {
  const mark = (message: Json): Json => ({
    ...message,
    MessageAttributes: {
      ...(message.MessageAttributes as MessageAttributes | undefined),
      [LINEAGE_ATTRIBUTE]: { DataType: 'String', StringValue: JSON.stringify(lineage) },
    },
  })
  return Array.isArray(input.Entries) ? { ...input, Entries: input.Entries.map(mark) } : mark(input)
}

export function lineageOf(attributes: MessageAttributes | undefined): Lineage {
  return JSON.parse(attributes?.[LINEAGE_ATTRIBUTE]?.StringValue ?? '{}')
}
