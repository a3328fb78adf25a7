import { definePipeline, type PipelineOptions } from 'cdk-sluice'
import { type RunItemOptions, runItem } from 'cdk-sluice/testing'

/** The outcome of one item of a pipeline that has only this code. */
export const outcomeOf = (
  run: PipelineOptions['run'],
  settings: Omit<PipelineOptions, 'run'> = {},
  options?: RunItemOptions,
) => runItem(definePipeline({ ...settings, run }), { id: 'A-17' }, options)

export const failWith = (error: unknown) => () => Promise.reject(error)

/** Ends only when it is signalled. */
export const hang = ({ signal }: { signal: AbortSignal }) =>
  new Promise<never>((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)))
