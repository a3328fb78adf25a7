import { within } from '../../model/clock.js'
import { PermanentError } from '../../model/errors.js'
import type { Pipeline } from '../../pipeline/types.js'
import type { JobRow } from '../../store/job-row.js'
import { loadPipeline, MAX_LOAD_MS } from '../duties/load.js'
import { paramsOf } from '../duties/params.js'
import { validate } from '../item/context.js'
import { describeFailure, TimeoutError } from '../item/errors.js'
import type { Surroundings } from '../item/host.js'
import { limitKeys } from '../limits/gate.js'
import type { Invocation } from '../ports.js'
import { longestStepMs } from '../timing.js'
import type { Loaded, Unrunnable } from './shared.js'
import type { Task } from './slice.js'

// The parts of a pipeline that a worker calls outside any item.

type Runner = Pick<Invocation, 'clock' | 'supervisor'>

/** The most that `onWorkerEnd` is given. */
const WORKER_END_MS = 5000

export async function load(invocation: Invocation): Promise<Loaded> {
  const { clock, supervisor, telemetry, pipelineName: pipeline } = invocation
  supervisor.allowBlockingUntil(clock.now() + MAX_LOAD_MS)
  try {
    return await loadPipeline(invocation)
  } catch (thrown) {
    telemetry.log('error', 'The pipeline failed to load', { pipeline, error: thrown })
    const error = describeFailure({ error: thrown })
    return { message: `The pipeline failed to load: ${error.name}: ${error.message}`, error }
  }
}

/** What all of a job's items share, once its params have passed the pipeline's schema. */
export async function surroundingsOf(
  invocation: Invocation,
  pipeline: Pipeline,
  job: JobRow,
  fromWorker: Pick<Surroundings, 'timeout' | 'warn' | 'company'>,
): Promise<Surroundings | Unrunnable> {
  const { clock, supervisor, telemetry, bucket, pipelineName, functionTimeoutMs } = invocation
  try {
    return {
      ...{ pipeline, pipelineName, jobId: job.id, keyField: job.options.keyField },
      ...{ clock, supervisor, telemetry, bucket, longestStepMs: longestStepMs(functionTimeoutMs) },
      ...fromWorker,
      params: await paramsOf(invocation, pipeline, job),
    }
  } catch (thrown) {
    const error = { ...describeFailure({ error: thrown }), name: 'InvalidParams' }
    return { message: `The job's params do not fit the pipeline: ${error.message}`, error }
  }
}

/** `group.by` is given what `run` is given, so the input is validated first. */
export async function findGroup({ clock, supervisor }: Runner, pipeline: Pipeline, task: Task): Promise<void> {
  const { timeoutMs } = pipeline.settings
  const blame = (error: unknown): void => {
    task.groupError ??= error
  }
  try {
    let input = supervisor.watch(blame, () => validate(pipeline, JSON.parse(task.inputJson)))
    if (input instanceof Promise) {
      const late = (): Error => new TimeoutError(`The input schema took longer than ${timeoutMs} ms`)
      input = await within(clock, timeoutMs, input, late)
    }
    const name: unknown = supervisor.watch(blame, () => pipeline.options.group?.by(input))
    if (typeof name !== 'string' && typeof name !== 'number') {
      throw new PermanentError(`group.by must return a string, got ${name === null ? 'null' : typeof name}`)
    }
    task.group = limitKeys.group(String(name))
  } catch (error) {
    blame(error ?? new Error('group.by threw nothing'))
  }
}

/** A failure is only logged, as no item depends on it. */
export async function endWorker(invocation: Invocation, { options }: Pipeline): Promise<void> {
  const { clock, supervisor, telemetry, pipelineName, deadline } = invocation
  if (!options.onWorkerEnd) return
  const ms = Math.floor(Math.min(WORKER_END_MS, deadline - clock.now() - 500))
  const warn = (error: unknown): void => telemetry.log('warn', 'onWorkerEnd failed', { pipeline: pipelineName, error })
  supervisor.allowBlockingUntil(clock.now() + ms)
  const ended = supervisor.watch(warn, async () => options.onWorkerEnd?.())
  await within(clock, ms, ended, () => new TimeoutError(`onWorkerEnd took longer than ${ms} ms`)).catch(warn)
}
