import type { Supervisor, Telemetry } from '../engine/ports.js'
import { PIPELINE_FILE } from './deployment.js'
import { importDefault } from './pipeline-module.js'

const nodeFetch = globalThis.fetch

/** Node loads `fetch` on first use. Under a rate, that would make the first call late and so too close to the next. */
async function warmFetch(): Promise<void> {
  await (await nodeFetch('data:,')).text()
}

/** Loads the user's module on first use, so that one that throws fails its job and not the function's start. */
export function pipelineLoader(
  supervisor: Supervisor,
  telemetry: Telemetry,
  usesFetch: boolean,
): () => Promise<unknown> {
  let loading: Promise<unknown> | undefined
  let tries = 0

  async function load(): Promise<unknown> {
    process.setSourceMapsEnabled(true)
    // Node remembers a failed import by its URL, and the cause may have been mended since.
    const url = new URL(tries++ === 0 ? PIPELINE_FILE : `${PIPELINE_FILE}?try=${tries}`, import.meta.url)
    const blame = (error: unknown): void =>
      telemetry.log('error', 'Code that the pipeline started as it loaded has failed', { error })
    try {
      const exported = await supervisor.watch(blame, () => importDefault(url.href))
      if (usesFetch) await warmFetch()
      return exported
    } catch (error) {
      loading = undefined
      throw error
    }
  }

  return () => {
    loading ??= load()
    return loading
  }
}
