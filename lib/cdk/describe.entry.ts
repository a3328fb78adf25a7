import { writeFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec'
import { importDefault } from '../aws/pipeline-module.js'
import type { JsonSchema } from '../model/shapes.js'
import { isPipeline } from '../pipeline/define.js'
import type { Description } from './describe.js'

const [bundle = '', answer = ''] = process.argv.slice(2)

process.once('beforeExit', () =>
  finish({ problem: 'never finishes loading: it awaits a promise that nothing settles.' }),
)
finish(await describe())

function finish(description: Description): never {
  writeFileSync(answer, JSON.stringify(description))
  // The module may have left timers or connections open.
  process.exit()
}

async function describe(): Promise<Description> {
  try {
    const exported = await importDefault(pathToFileURL(bundle).href)
    if (!isPipeline(exported)) return { problem: 'needs "export default definePipeline({ ... })".' }
    const { settings, options } = exported
    const schemas = { inputSchema: jsonSchemaOf(options.input), paramsSchema: jsonSchemaOf(options.params) }
    return { pipeline: { settings, ...schemas, hasDefaultConcurrency: options.concurrency === undefined } }
  } catch (error) {
    const lines = String((error instanceof Error && error.stack) || error).split('\n')
    const own = lines.filter((line) => !/^\s+at .*(node:internal|[\\/]dist[\\/](describe\.js|chunks))/.test(line))
    return { problem: `threw as it was loaded to read its settings.\n${own.join('\n')}` }
  }
}

function jsonSchemaOf(input: StandardSchemaV1 | undefined): JsonSchema | null {
  const standard = input?.['~standard'] as Partial<StandardJSONSchemaV1.Props> | undefined
  const libraryOptions = standard?.vendor === 'zod' ? { unrepresentable: 'any', override: describeZodDate } : {}
  try {
    return standard?.jsonSchema?.input({ target: 'draft-2020-12', libraryOptions }) ?? null
  } catch {
    // The schema still checks each item. Only a file's cells stay text.
    return null
  }
}

/** JSON has no dates, so Zod says nothing of them. Readers of files need to know, to refuse an ambiguous one. */
function describeZodDate(node: { zodSchema: { _zod: { def: { type: string } } }; jsonSchema: JsonSchema }): void {
  if (node.zodSchema._zod.def.type === 'date') {
    node.jsonSchema.anyOf = ['date-time', 'date'].map((format) => ({ type: 'string', format }))
  }
}
