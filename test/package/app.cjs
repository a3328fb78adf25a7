const { App, Stack } = require('aws-cdk-lib')
const { Sluice } = require('cdk-sluice/cdk')

new Sluice(new Stack(new App(), 'User'), 'Sluice').addPipeline('double', { entry: 'double.ts' })
