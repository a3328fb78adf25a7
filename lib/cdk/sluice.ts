import * as cdk from 'aws-cdk-lib'
import type { HttpApi } from 'aws-cdk-lib/aws-apigatewayv2'
import type { Table } from 'aws-cdk-lib/aws-dynamodb'
import * as events from 'aws-cdk-lib/aws-events'
import * as targets from 'aws-cdk-lib/aws-events-targets'
import type { Grant, IGrantable } from 'aws-cdk-lib/aws-iam'
import type * as lambda from 'aws-cdk-lib/aws-lambda'
import * as logs from 'aws-cdk-lib/aws-logs'
import type { Bucket, IBucket } from 'aws-cdk-lib/aws-s3'
import { Construct } from 'constructs'
import { type ApiFunction, ROUTES, type Route } from '../api/routes.js'
import { ENV, type ManifestEntry } from '../aws/deployment.js'
import { longestStepMs } from '../engine/timing.js'
import { checkKeys } from '../pipeline/define.js'
import { addApi, grantRoutes } from './api.js'
import { inDist } from './bundle.js'
import { hostList, MAX_WORKER_SECONDS, retentionMs, SLUICE_PROPS, workerTimeoutMs } from './checks.js'
import { reportDeaths } from './deaths.js'
import { addFunction } from './function.js'
import { allow } from './permissions.js'
import { addPipeline } from './pipeline.js'
import type { PipelineProps, SluicePipeline, SluiceProps } from './props.js'
import { S3Access } from './s3-access.js'
import type { Shared } from './shared.js'
import { addBucket, addTable } from './storage.js'

/** Just under API Gateway's 30 s, so that the function's own answer comes first. */
const API_TIMEOUT_SECONDS = 29

const READ_ROUTES: Route[] = Object.values(ROUTES).filter(({ servedBy }) => servedBy === 'status')
const CONTROL_ROUTES: Route[] = Object.values(ROUTES).filter(({ servedBy }) => servedBy === 'control')

/** An HTTP API that takes jobs, and the table, bucket, queues and functions that run them. */
export class Sluice extends Construct {
  /** Holds every job, item and recorded step. */
  readonly table: Table
  /** Holds what pipelines save with `files.put`. */
  readonly bucket: Bucket
  readonly api: HttpApi
  /** What the client and the command take as their URL. Also an output of the stack. */
  readonly url: string

  private readonly shared: Shared
  private readonly workerTimeout: cdk.Duration
  private readonly manifest = new Map<string, ManifestEntry>()
  private readonly functions: Record<ApiFunction | 'sweeper', lambda.Function>
  private readonly pipelines: Construct
  private readonly s3Access: S3Access

  constructor(scope: Construct, id: string, props: SluiceProps = {}) {
    super(scope, id)
    checkKeys('Sluice', props, SLUICE_PROPS)
    this.workerTimeout = props.workerTimeout ?? cdk.Duration.seconds(MAX_WORKER_SECONDS)
    const httpTimeoutMs = longestStepMs(workerTimeoutMs(this.workerTimeout))
    const removalPolicy = props.removalPolicy ?? cdk.RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE
    this.table = addTable(this, removalPolicy)
    this.bucket = addBucket(this, removalPolicy)
    this.shared = {
      service: cdk.Names.uniqueResourceName(this, { maxLength: 40, separator: '-', allowedSpecialCharacters: '-' }),
      table: this.table,
      bucket: this.bucket,
      allowHosts: hostList(props.allowHosts ?? []),
      retentionMs: retentionMs(props.retention ?? cdk.Duration.days(30)),
      logRetention: props.logRetention ?? logs.RetentionDays.ONE_MONTH,
      removalPolicy,
      alarmAction: props.alarmAction,
    }
    const apiFunctions = this.addApiFunctions()
    this.functions = { ...apiFunctions, sweeper: this.addSweeper() }
    this.s3Access = new S3Access(apiFunctions.intake)
    this.api = addApi(this, this.shared, apiFunctions, props.authorizer)
    this.url = this.api.apiEndpoint
    new cdk.CfnOutput(this, 'Url', { value: this.url, description: "The URL of Sluice's HTTP API" })
    this.pipelines = new Construct(this, 'Pipelines')
    if (props.httpPipeline ?? true) {
      const environment = { SLUICE_HTTP_TIMEOUT_MS: String(httpTimeoutMs) }
      this.addPipeline('http', { entry: inDist('http-default.js'), environment })
    }
  }

  /** Bundles a pipeline's module, and gives it a queue and a consumer. Jobs are submitted to it by `name`. */
  addPipeline(name: string, props: PipelineProps): SluicePipeline {
    if (this.manifest.has(name)) {
      const mend = name === 'http' ? 'Choose another name, or set httpPipeline to false.' : 'Choose another name.'
      throw new Error(`There is already a pipeline named "${name}". ${mend}`)
    }
    const workerTimeout = props?.workerTimeout ?? this.workerTimeout
    const { manifestEntry, ...pipeline } = addPipeline(this.pipelines, name, this.shared, { ...props, workerTimeout })
    this.manifest.set(name, manifestEntry)
    const { intake, control, sweeper } = this.functions
    for (const sender of [intake, control, sweeper]) allow(sender, 'sqs', ['SendMessage'], pipeline.queue.queueArn)
    allow(sweeper, 'sqs', ['ReceiveMessage', 'DeleteMessage'], pipeline.deadLetterQueue.queueArn)
    if (manifestEntry.hasDefaultConcurrency) reportDeaths(pipeline.handler, manifestEntry.queueName, sweeper)
    this.s3Access.addConsumer(pipeline.handler)
    return pipeline
  }

  /** Lets a job's `from` name the objects whose keys begin with `prefix`, and every pipeline's steps read them. */
  allowRead(bucket: IBucket, prefix?: string): void {
    this.s3Access.add('read', bucket, prefix)
  }

  /** Lets a job's `export` name the keys that begin with `prefix`, and every pipeline's steps write and delete there. */
  allowWrite(bucket: IBucket, prefix?: string): void {
    this.s3Access.add('write', bucket, prefix)
  }

  /** Lets a caller read jobs, items, saved files and the list of pipelines. */
  grantRead(grantee: IGrantable): Grant {
    return grantRoutes(this.api, grantee, READ_ROUTES)
  }

  /** Lets a caller submit, append to and seal jobs, and read as `grantRead` does, to follow them. */
  grantSubmit(grantee: IGrantable): Grant {
    return grantRoutes(this.api, grantee, [ROUTES.submitJob, ROUTES.appendItems, ROUTES.sealJob, ...READ_ROUTES])
  }

  /** Lets a caller cancel, pause, resume, retry, seal and change jobs, lift holds, trace items, and read as `grantRead` does. */
  grantControl(grantee: IGrantable): Grant {
    return grantRoutes(this.api, grantee, [...CONTROL_ROUTES, ...READ_ROUTES])
  }

  private addApiFunctions(): Record<ApiFunction, lambda.Function> {
    const common = { manifest: this.manifest, timeout: cdk.Duration.seconds(API_TIMEOUT_SECONDS) }
    return {
      intake: addFunction(this, 'Intake', this.shared, {
        ...common,
        name: 'intake',
        description: "Sluice's intake, which takes jobs and items",
        memorySize: 1024,
        environment: { [ENV.retentionMs]: String(this.shared.retentionMs), [ENV.allowHosts]: this.shared.allowHosts },
      }),
      status: addFunction(this, 'Status', this.shared, {
        ...common,
        name: 'status',
        description: "Sluice's status, which answers for jobs and items",
        memorySize: 512,
        environment: { [ENV.bucket]: this.bucket.bucketName },
      }),
      control: addFunction(this, 'Control', this.shared, {
        ...common,
        name: 'control',
        description: "Sluice's control, which cancels, pauses and retries jobs",
        memorySize: 512,
      }),
    }
  }

  private addSweeper(): lambda.Function {
    const sweeper = addFunction(this, 'Sweeper', this.shared, {
      name: 'sweeper',
      description: "Sluice's sweeper, which repairs stalled jobs",
      manifest: this.manifest,
      timeout: cdk.Duration.seconds(55),
      memorySize: 512,
    })
    new events.Rule(this, 'Schedule', {
      schedule: events.Schedule.rate(cdk.Duration.minutes(1)),
      targets: [new targets.LambdaFunction(sweeper)],
    })
    return sweeper
  }
}
