export type { Item, ItemError, Job } from '../api/shapes.js'
export { definePipeline } from './define.js'
export { PermanentError, RetryAfterError } from './errors.js'
export type {
  Context,
  Files,
  InputOf,
  Limit,
  Log,
  Pipeline,
  PipelineOptions,
  Rate,
  Recorded,
  ResultOf,
  SavedFile,
  Skipped,
  StepContext,
  StepOptions,
} from './types.js'
