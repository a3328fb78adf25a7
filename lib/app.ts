import { join } from 'node:path'
import * as cdk from 'aws-cdk-lib'
import { Sluice } from './cdk/index.js'
import { packageRoot } from './root.js'

const stack = new cdk.Stack(new cdk.App(), 'Sluice', { description: 'Sluice, with the http and attachments pipelines' })

new Sluice(stack, 'Sluice').addPipeline('attachments', {
  entry: join(packageRoot, 'examples/attachments/attachments.ts'),
})
