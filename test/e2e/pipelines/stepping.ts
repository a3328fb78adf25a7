import { type Context, definePipeline, type PipelineOptions, type StepContext } from 'cdk-sluice'

export interface Walk {
  id: string
  /** On the downstream server. Each step calls a path below it. */
  url: string
  steps?: number
  ms?: number
}

export async function call(url: string, { signal, idempotencyKey }: StepContext): Promise<{ nth: number }> {
  const response = await fetch(url, {
    signal,
    headers: { 'idempotency-key': idempotencyKey, worker: `${process.pid}` },
  })
  const body = await response.json()
  if (!response.ok) throw new RangeError(`The server answered ${response.status}`)
  return body
}

/** A pipeline whose items call `url/0`, `url/1` and so on, each as a step. The result has the `nth` of each call. */
export function stepping(settings: Omit<PipelineOptions<Walk>, 'run'>) {
  const [limit] = Object.keys(settings.limits ?? {})
  return definePipeline({
    ...settings,
    async run({ id, url, steps = 1, ms = 0 }: Walk, { step }: Context) {
      const answers: number[] = []
      for (let number = 0; number < steps; number++) {
        const address = `${url}/${number}?key=${id}&ms=${ms}`
        answers.push((await step(`step ${number}`, (context) => call(address, context), { limit })).nth)
      }
      return answers
    },
  })
}
