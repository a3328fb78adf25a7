// Synthesizes the real construct. It is a process of its own, so that the CDK's memory is given back.
import * as cdk from 'aws-cdk-lib'
import { Sluice } from '../cdk/index.js'
import { ABSOLUTE_PATHS_CONTEXT } from '../cdk/pipeline.js'
import type { SynthRequest } from './synthesize.js'

const { outdir, pipelines, workerTimeoutSeconds, allowHosts }: SynthRequest = JSON.parse(process.argv[2] ?? '')

try {
  const app = new cdk.App({
    outdir,
    analyticsReporting: false,
    treeMetadata: false,
    stackTraces: false,
    context: { 'aws:cdk:enable-asset-metadata': true, [ABSOLUTE_PATHS_CONTEXT]: true },
  })
  const sluice = new Sluice(new cdk.Stack(app, 'Local'), 'Sluice', {
    workerTimeout: workerTimeoutSeconds === undefined ? undefined : cdk.Duration.seconds(workerTimeoutSeconds),
    allowHosts,
    httpPipeline: !pipelines.some(({ name }) => name === 'http'),
  })
  for (const { name, entry } of pipelines) sluice.addPipeline(name, { entry })
  app.synth()
} catch (error) {
  process.stderr.write((error as Error).message)
  process.exitCode = 1
}
