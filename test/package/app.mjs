import { App, Stack } from 'aws-cdk-lib'
import { Sluice } from 'cdk-sluice/cdk'

new Sluice(new Stack(new App(), 'User'), 'Sluice').addPipeline('double', { entry: 'double.ts' })
