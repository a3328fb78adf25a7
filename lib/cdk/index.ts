export type { PipelineProps, SluicePipeline, SluiceProps } from './props.js'
export { Sluice } from './sluice.js'
