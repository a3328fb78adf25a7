export type { SluicePipeline } from './pipeline.js'
export type { PipelineProps, SluiceProps } from './props.js'
export { Sluice } from './sluice.js'
