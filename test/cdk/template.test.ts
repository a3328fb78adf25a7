import { CompositeEngine, TemplateFile } from '@aws/cloudformation-validate'
import { HttpJwtAuthorizer } from 'aws-cdk-lib/aws-apigatewayv2-authorizers'
import { Vpc } from 'aws-cdk-lib/aws-ec2'
import { PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam'
import { Duration, RemovalPolicy, type Stack } from 'aws-cdk-lib/core'
import { AwsSolutionsChecks } from 'cdk-nag'
import { beforeAll, describe, expect, test } from 'vitest'
import { ROUTES } from '../../lib/api/routes.js'
import { Sluice } from '../../lib/cdk/index.js'
import { newStack, pipelineWith, synthesize } from './support.js'

type Synthesized = ReturnType<typeof synthesize>

/** What a role may do, as "action resource" with each resource named by its logical id less the hash. */
function rightsOf({ one }: Synthesized, role: string): string[] {
  const nameOf = (value): string =>
    typeof value === 'string'
      ? value
      : (value['Fn::Join']?.[1].map(nameOf).join('') ??
        (value.Ref ?? value['Fn::GetAtt'][0]).replace(/^Sluice(Pipelines)?|[0-9A-F]{8}$/g, ''))
  return one('IAM::Policy', role).PolicyDocument.Statement.flatMap(({ Action, Resource }) =>
    [Action].flat().flatMap((action) => [Resource].flat().map((resource) => `${action} ${nameOf(resource)}`)),
  )
}

const nagFindings = (stack: Stack) => new AwsSolutionsChecks().validateScope(stack).violations

describe('with default props', () => {
  let stack: Stack
  let made: Synthesized

  beforeAll(() => {
    stack = newStack()
    new Sluice(stack, 'Sluice').addPipeline('orders', { entry: pipelineWith() })
    made = synthesize(stack)
  })

  test('the logical ids of what holds data never change, nor the names of queues', () => {
    const stateful = ['DynamoDB::Table', 'S3::Bucket', 'SQS::Queue'].flatMap((type) => made.all(type))
    expect(stateful.map(({ id, QueueName }) => [id, QueueName].join(' ').trim())).toMatchInlineSnapshot(`
      [
        "SluiceTableFF98E531",
        "SluiceBucket3E339817",
        "SluicePipelineshttpDeadLetterQueue6C2DE1F1 Shop-Sluice-24B38085-http-e0603c49-dead",
        "SluicePipelineshttpQueue3B8C3D5C Shop-Sluice-24B38085-http-e0603c49",
        "SluicePipelinesordersDeadLetterQueue20E37285 Shop-Sluice-24B38085-orders-1c168adb-dead",
        "SluicePipelinesordersQueueF95BFE0A Shop-Sluice-24B38085-orders-1c168adb",
      ]
    `)
  })

  test('every route is there and needs IAM, and no function has a URL', () => {
    const routes = made.all('ApiGatewayV2::Route').map((route) => `${route.RouteKey} ${route.AuthorizationType}`)
    expect(routes.sort()).toEqual(
      Object.values(ROUTES)
        .map(({ method, path }) => `${method} ${path} AWS_IAM`)
        .sort(),
    )
    expect(made.all('Lambda::Url')).toEqual([])
    expect(Object.values(made.template.Outputs).map(({ Value }) => Value)).toEqual([
      { 'Fn::GetAtt': [made.one('ApiGatewayV2::Api').id, 'ApiEndpoint'] },
    ])
  })

  test('the table and the bucket outlive the stack, and files never expire', () => {
    expect(made.one('DynamoDB::Table')).toMatchObject({
      DeletionPolicy: 'RetainExceptOnCreate',
      BillingMode: 'PAY_PER_REQUEST',
      TimeToLiveSpecification: { AttributeName: 'ttl', Enabled: true },
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
    })
    const bucket = made.one('S3::Bucket')
    expect(bucket.DeletionPolicy).toBe('RetainExceptOnCreate')
    expect(Object.values(bucket.PublicAccessBlockConfiguration)).toEqual([true, true, true, true])
    expect(bucket.LifecycleConfiguration.Rules).toEqual([
      { Status: 'Enabled', AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } },
    ])
  })

  test('a failed first deploy leaves nothing, and a replacement loses nothing', () => {
    const kept = Object.values(made.template.Resources).filter(({ Type }) => /Table|Bucket$|LogGroup/.test(Type))
    expect(new Set(kept.map((each) => `${each.DeletionPolicy} ${each.UpdateReplacePolicy}`))).toEqual(
      new Set(['RetainExceptOnCreate Retain']),
    )
  })

  test('the access log is a vended log, named anew for each stack', () => {
    expect(made.one('Logs::LogGroup', 'AccessLog').LogGroupName['Fn::Join'][1]).toEqual([
      expect.stringMatching(/^\/aws\/vendedlogs\//),
      { 'Fn::Select': [2, { 'Fn::Split': ['/', { Ref: 'AWS::StackId' }] }] },
    ])
  })

  test('a consumer looks up 32 names at once', () => {
    expect(made.one('Lambda::Function', 'orders').Environment.Variables.UV_THREADPOOL_SIZE).toBe('64')
  })

  test('a consumer may hand over to itself, and its queue waits for it', () => {
    expect(made.one('Lambda::Function', 'orders')).toMatchObject({ Timeout: 900, RecursiveLoop: 'Allow' })
    expect(made.one('Lambda::EventSourceMapping', 'orders')).toMatchObject({
      BatchSize: 1,
      ScalingConfig: { MaximumConcurrency: 60 },
    })
    expect(made.one('SQS::Queue', 'ordersQueue')).toMatchObject({
      VisibilityTimeout: 5400,
      RedrivePolicy: { deadLetterTargetArn: { 'Fn::GetAtt': [made.one('SQS::Queue', 'ordersDead').id, 'Arn'] } },
    })
  })

  test('each function runs Node 24 on arm64, with its own role, log group and alarms', () => {
    const functions = made.all('Lambda::Function')
    expect(new Set(functions.map(({ Role }) => JSON.stringify(Role))).size).toBe(6)
    for (const { id, Runtime, Architectures, LoggingConfig } of functions) {
      expect([Runtime, ...Architectures]).toEqual(['nodejs24.x', 'arm64'])
      expect(made.one('Logs::LogGroup', LoggingConfig.LogGroup.Ref).RetentionInDays).toBe(30)
      const alarms = made.all('CloudWatch::Alarm').filter(({ Dimensions }) => Dimensions[0].Value.Ref === id)
      expect(alarms.map(({ MetricName }) => MetricName)).toEqual(['Errors', 'Throttles'])
    }
  })

  test.each(['DeadLetters', 'StalledJobs'])('an alarm watches %s as the sweeper publishes it', (metric) => {
    const service = made.one('Lambda::Function', 'Sweeper').Environment.Variables.SLUICE_SERVICE
    expect(made.one('CloudWatch::Alarm', `orders${metric}Alarm`)).toMatchObject({
      Namespace: 'Sluice',
      MetricName: metric,
      Dimensions: [
        { Name: 'pipeline', Value: 'orders' },
        { Name: 'service', Value: service },
      ],
    })
  })

  test('status only reads, and a consumer reaches no queue but its own and reads no file', () => {
    expect(rightsOf(made, 'Status').filter((right) => !right.startsWith('logs:'))).toEqual([
      'dynamodb:GetItem Table',
      'dynamodb:BatchGetItem Table',
      'dynamodb:Query Table',
      'dynamodb:Query Table/index/jobs',
      's3:GetObject Bucket/jobs/*',
    ])
    expect(rightsOf(made, 'ordersConsumer').filter((right) => /^(sqs|s3):/.test(right))).toEqual([
      's3:GetObject Bucket/jobs/*',
      's3:PutObject Bucket/jobs/*',
      's3:AbortMultipartUpload Bucket/jobs/*',
      'sqs:SendMessage ordersQueue',
      'sqs:ReceiveMessage ordersQueue',
      'sqs:DeleteMessage ordersQueue',
      'sqs:GetQueueAttributes ordersQueue',
    ])
  })

  test('functions made before a pipeline was added still know of it', () => {
    for (const name of ['Intake', 'Status', 'Control', 'Sweeper']) {
      expect(made.manifestOf(name)).toMatchObject({
        http: { settings: { timeoutMs: 60_000 } },
        orders: { settings: { concurrency: 50 }, queueName: made.one('SQS::Queue', 'ordersQueue').QueueName },
      })
    }
  })

  test('the sweeper hears of the deaths of workers, only where a pipeline sets no concurrency', () => {
    const sweeper = { 'Fn::GetAtt': [made.one('Lambda::Function', 'Sweeper').id, 'Arn'] }
    expect(made.one('Logs::SubscriptionFilter')).toMatchObject({
      LogGroupName: made.one('Lambda::Function', 'orders').LoggingConfig.LogGroup,
      FilterName: made.one('SQS::Queue', 'ordersQueue').QueueName,
      FilterPattern: '"REPORT RequestId:" "Status:"',
      DestinationArn: sweeper,
    })
    expect(made.one('Lambda::Permission', 'SweeperFunctionLogs')).toMatchObject({
      FunctionName: sweeper,
      Principal: 'logs.amazonaws.com',
      SourceAccount: { Ref: 'AWS::AccountId' },
    })
  })

  test("cdk-nag's AwsSolutions pack finds nothing", () => expect(nagFindings(stack)).toEqual([]))

  test("CloudFormation's validator finds nothing", () => {
    const engine = new CompositeEngine()
    const { diagnostics } = engine.validateTemplate(new TemplateFile(made.templateFullPath))
    engine.free()
    // W3005 is a DependsOn that is not needed, which the CDK writes from every function to its role.
    const findings = diagnostics.filter(({ severity, ruleId }) => severity !== 'INFO' && ruleId !== 'W3005')
    expect(findings.map(({ ruleId, message }) => `${ruleId} ${message}`)).toEqual([])
  })
})

describe('two constructs in one stack, one with props', () => {
  let stack: Stack
  let made: Synthesized

  beforeAll(() => {
    stack = newStack()
    const entry = pipelineWith('timeoutMs: 2000')
    const sluice = new Sluice(stack, 'Sluice', { httpPipeline: false })
    sluice.addPipeline('a.b', { entry })
    for (const grant of ['grantRead', 'grantSubmit', 'grantControl'] as const) {
      sluice[grant](new Role(stack, grant, { assumedBy: new ServicePrincipal('ec2.amazonaws.com') }))
    }
    const other = new Sluice(stack, 'Other', {
      workerTimeout: Duration.seconds(10),
      retention: Duration.days(2),
      allowHosts: ['db.internal', '10.0.0.5:8080'],
      authorizer: new HttpJwtAuthorizer('Jwt', 'https://issuer.example', { jwtAudience: ['sluice'] }),
      alarmAction: { bind: () => ({ alarmActionArn: 'arn:aws:sns:us-east-1:123456789012:pager' }) },
      removalPolicy: RemovalPolicy.DESTROY,
    })
    other.addPipeline('a.b', {
      entry,
      workerTimeout: Duration.minutes(1),
      memorySize: 2048,
      vpc: new Vpc(stack, 'Vpc'),
    })
    const { handler } = other.addPipeline('a-b', { entry })
    handler.addToRolePolicy(new PolicyStatement({ actions: ['ses:SendEmail'], resources: ['*'] }))
    made = synthesize(stack)
  })

  test('share no queue name', () => {
    expect(new Set(made.all('SQS::Queue').map(({ QueueName }) => QueueName)).size).toBe(8)
    expect(Object.keys(made.manifestOf('SluiceIntake'))).toEqual(['a.b'])
  })

  test('the props reach the resources', () => {
    expect(made.one('Lambda::Function', 'OtherIntake').Environment.Variables).toMatchObject({
      SLUICE_RETENTION_MS: '172800000',
      SLUICE_ALLOW_HOSTS: 'db.internal,10.0.0.5:8080',
    })
    expect(made.all('Lambda::Function', 'OtherPipelines')).toMatchObject([
      { Timeout: 10 },
      { Timeout: 60, MemorySize: 2048, VpcConfig: {} },
      { Timeout: 10, MemorySize: 1024 },
    ])
    expect(made.manifestOf('OtherIntake').http.settings.timeoutMs).toBe(7000)
    expect(new Set(made.all('ApiGatewayV2::Route', 'Other').map((route) => route.AuthorizationType))).toEqual(
      new Set(['JWT']),
    )
    expect(new Set(made.all('CloudWatch::Alarm', 'Other').map((alarm) => alarm.AlarmActions?.length))).toEqual(
      new Set([1]),
    )
    expect(made.one('DynamoDB::Table', 'Other').DeletionPolicy).toBe('Delete')
  })

  test.each([
    ['grantRead', []],
    ['grantSubmit', ['submitJob', 'appendItems', 'sealJob']],
    [
      'grantControl',
      ['sealJob', 'cancelJob', 'pauseJob', 'resumeJob', 'retryJob', 'liftHolds', 'getTrace', 'cancelItem', 'changeJob'],
    ],
  ])('%s opens the reads and %j', (grant, writes) => {
    // In IAM a wildcard also matches slashes.
    const patterns = rightsOf(made, grant).map(
      (right) => new RegExp(`^${right.split('$default/')[1].replaceAll('?', '.').replaceAll('*', '.*')}$`),
    )
    const called = (path) => path.replace('{id}', '1q3dcbfz845fgpwqtd0q').replace('{index}', '12')
    const open = Object.entries(ROUTES)
      .filter(([, { method, path }]) => patterns.some((pattern) => pattern.test(method + called(path))))
      .map(([operation]) => operation)
    expect(open).toEqual([...writes, 'getJob', 'listItems', 'getItem', 'getFile', 'listJobs', 'listPipelines'])
  })

  test("cdk-nag still reports a wildcard that the user adds to a consumer's role", () => {
    const findings = nagFindings(stack.node.findChild('Other') as Stack)
    expect(findings.map(({ ruleName }) => ruleName)).toEqual(['AwsSolutions-IAM5[Resource::*]'])
  })
})
