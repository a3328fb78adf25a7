import { definePipeline } from 'cdk-sluice'

export default definePipeline({ run(): void {} })
