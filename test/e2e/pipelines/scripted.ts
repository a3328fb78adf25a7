import { request } from 'node:http'
import { definePipeline, PermanentError, type PipelineOptions, RetryAfterError, type StepContext } from 'cdk-sluice'

/** What the downstream server is asked to do with a call. */
export interface Behaviour {
  ms?: number
  fail?: number
  status?: number
}

export interface Step extends Behaviour {
  name: string
  limit?: string
  undo?: Behaviour
}

export interface Script {
  id: string
  /** Each step calls `url/NAME`, and its undo `url/undo/NAME`. */
  url: string
  steps: Step[]
  group?: string
}

export interface ScriptedSettings extends Omit<PipelineOptions<Script>, 'run' | 'group' | 'onFinish'> {
  group?: Omit<NonNullable<PipelineOptions['group']>, 'by'>
  /** `onFinish` posts the job there. */
  finishUrl?: string
}

/** A 429 is a Retry-After in milliseconds, and any other 4xx is permanent. */
function call(url: string, query: object, { signal, idempotencyKey }: StepContext, body?: unknown): Promise<void> {
  const headers = { 'idempotency-key': idempotencyKey, worker: process.pid, started: Date.now() }
  const address = `${url}?${new URLSearchParams(query as Record<string, string>)}`
  return new Promise((resolve, reject) => {
    request(address, { method: 'POST', headers, signal }, (response) => {
      const { statusCode: status = 0, headers: answer } = response.resume()
      if (status === 429) reject(new RetryAfterError(Number(answer['retry-after'])))
      else if (status >= 400) reject(new (status < 500 ? PermanentError : Error)(`The server answered ${status}`))
      else resolve()
    })
      .on('error', reject)
      .end(JSON.stringify(body))
  })
}

/** A pipeline whose items say which steps to take. The result is the key. */
export function scripted({ group, finishUrl, ...settings }: ScriptedSettings) {
  return definePipeline({
    ...settings,
    ...(group && { group: { ...group, by: (script: Script) => String(script.group) } }),
    ...(finishUrl && { onFinish: (job, context) => call(finishUrl, { key: job.id }, context, job) }),
    async run({ id: key, url, steps }: Script, { step }) {
      for (const { name, limit, undo, ...behaviour } of steps) {
        await step(
          name,
          (context) => call(`${url}/${name}`, { key, ...behaviour }, context).then(() => `${name} ${key}`),
          {
            limit,
            undo: undo && ((context) => call(`${url}/undo/${name}`, { key, ...undo }, context, context.value)),
          },
        )
      }
      return key
    },
  })
}
