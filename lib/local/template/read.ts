import { resolve } from 'node:path'
import { ENV } from '../../aws/deployment.js'
import type { Deployment, EventSourceSpec, FunctionSpec, QueueSpec, RouteSpec, TableSpec } from './deployment.js'
import { type Identity, identityOf, type Place, resolveIntrinsics, type Template } from './intrinsics.js'
import { Role, type Statement } from './role.js'

interface Policy {
  readonly PolicyDocument: { readonly Statement: readonly Statement[] }
}

interface TableProperties {
  readonly KeySchema: unknown
  readonly AttributeDefinitions: unknown
  readonly GlobalSecondaryIndexes?: readonly { IndexName: string; KeySchema: unknown; Projection: unknown }[]
}

/** The properties that the local stack reads, by resource type. */
interface Properties {
  'AWS::DynamoDB::Table': TableProperties
  'AWS::SQS::Queue': { VisibilityTimeout?: number; RedrivePolicy?: QueueSpec['redrive'] }
  'AWS::IAM::Role': { Policies?: readonly Policy[] }
  'AWS::IAM::Policy': Policy & { Roles?: readonly string[] }
  'AWS::IAM::ManagedPolicy': Policy & { Roles?: readonly string[] }
  'AWS::Lambda::Function': {
    Handler: string
    Role: string
    Environment?: { Variables?: Record<string, string> }
    Timeout?: number
    MemorySize?: number
    RecursiveLoop?: string
    LoggingConfig?: { LogGroup?: string }
  }
  'AWS::Lambda::EventSourceMapping': {
    EventSourceArn: string
    FunctionName: string
    BatchSize?: number
    ScalingConfig?: { MaximumConcurrency?: number }
    FunctionResponseTypes?: readonly string[]
  }
  'AWS::ApiGatewayV2::Route': { RouteKey: string; Target: string }
  'AWS::ApiGatewayV2::Integration': { IntegrationUri: string; TimeoutInMillis?: number }
  'AWS::Logs::SubscriptionFilter': Record<'FilterName' | 'FilterPattern' | 'LogGroupName' | 'DestinationArn', string>
  'AWS::Events::Rule': { ScheduleExpression?: string; Targets?: readonly { Arn: string }[] }
}

type Found<Type extends keyof Properties> = Identity & {
  readonly properties: Properties[Type]
  readonly metadata: Readonly<Record<string, string>>
}

type Find = <Type extends keyof Properties>(...types: Type[]) => Found<Type>[]

/** Reads a template whose assets lie under `folder`. What it leaves out gets the value AWS would give. */
export function readDeployment(template: Template, folder: string, place: Place): Deployment {
  const find: Find = <Type extends keyof Properties>(...types: Type[]) =>
    Object.entries(template.Resources)
      .filter(([, resource]) => types.includes(resource.Type as Type))
      .map(([id, resource]) => ({
        ...identityOf(id, resource, place),
        properties: resolveIntrinsics(resource.Properties ?? {}, template, place) as Properties[Type],
        metadata: resource.Metadata ?? {},
      }))

  const functions = find('AWS::Lambda::Function').map((found) => functionOf(found, folder, find))
  const queues = find('AWS::SQS::Queue').map(({ name, arn, properties }) => ({
    name,
    arn,
    visibilitySeconds: properties.VisibilityTimeout ?? 30,
    redrive: properties.RedrivePolicy,
  }))
  return {
    tables: find('AWS::DynamoDB::Table').map(tableOf),
    queues,
    functions,
    routes: routesOf(find, functions),
    eventSources: eventSourcesOf(find, functions, queues),
    schedules: find('AWS::Events::Rule')
      .flatMap(({ properties }) => (properties.ScheduleExpression && properties.Targets) || [])
      .map(({ Arn }) => ({ target: lookUp(functions, Arn) })),
    logSubscriptions: find('AWS::Logs::SubscriptionFilter').map(({ properties }) => ({
      name: properties.FilterName,
      logGroup: properties.LogGroupName,
      terms: [...properties.FilterPattern.matchAll(/"([^"]*)"/g)].map(([, term = '']) => term),
      target: lookUp(functions, properties.DestinationArn),
    })),
  }
}

function tableOf({ name, properties }: Found<'AWS::DynamoDB::Table'>): TableSpec {
  return {
    TableName: name,
    BillingMode: 'PAY_PER_REQUEST',
    KeySchema: properties.KeySchema,
    AttributeDefinitions: properties.AttributeDefinitions,
    GlobalSecondaryIndexes: properties.GlobalSecondaryIndexes?.map(({ IndexName, KeySchema, Projection }) => ({
      IndexName,
      KeySchema,
      Projection,
    })),
  }
}

function functionOf(found: Found<'AWS::Lambda::Function'>, folder: string, find: Find): FunctionSpec {
  const { name, arn, properties, metadata } = found
  const asset = metadata['aws:asset:path']
  if (!asset) throw new Error(`The function ${name} has no code on this machine`)
  const role = lookUp(find('AWS::IAM::Role'), properties.Role)
  const attached = find('AWS::IAM::Policy', 'AWS::IAM::ManagedPolicy')
    .map((policy) => policy.properties)
    .filter(({ Roles }) => Roles?.includes(role.name))
  const environment = properties.Environment?.Variables ?? {}
  return {
    name,
    arn,
    label: [properties.Handler.split('.')[0], environment[ENV.pipeline]].filter(Boolean).join(':'),
    codeFolder: resolve(folder, asset),
    handler: properties.Handler,
    logGroup: properties.LoggingConfig?.LogGroup,
    environment,
    timeoutMs: (properties.Timeout ?? 3) * 1000,
    memoryMb: properties.MemorySize ?? 128,
    allowsLoops: properties.RecursiveLoop === 'Allow',
    role: new Role([...(role.properties.Policies ?? []), ...attached].flatMap((each) => each.PolicyDocument.Statement)),
  }
}

function routesOf(find: Find, functions: readonly FunctionSpec[]): RouteSpec[] {
  const integrations = find('AWS::ApiGatewayV2::Integration')
  return find('AWS::ApiGatewayV2::Route').map(({ properties: { RouteKey, Target } }) => {
    const { properties } = lookUp(integrations, Target.replace('integrations/', ''))
    return {
      key: RouteKey,
      target: lookUp(functions, properties.IntegrationUri),
      timeoutMs: properties.TimeoutInMillis ?? 30_000,
    }
  })
}

/** Refuses what Lambda refuses when it creates an event source. */
function eventSourcesOf(find: Find, functions: FunctionSpec[], queues: QueueSpec[]): EventSourceSpec[] {
  return find('AWS::Lambda::EventSourceMapping').map(({ properties }) => {
    const queue = lookUp(queues, properties.EventSourceArn)
    const target = lookUp(functions, properties.FunctionName)
    for (const action of ['sqs:ReceiveMessage', 'sqs:DeleteMessage', 'sqs:GetQueueAttributes']) {
      if (!target.role.allows(action, queue.arn)) throw new Error(`${target.label} needs ${action} on ${queue.name}`)
    }
    if (queue.visibilitySeconds * 1000 < target.timeoutMs) {
      throw new Error(`The visibility timeout of ${queue.name} is shorter than the timeout of ${target.label}`)
    }
    return {
      queue,
      target,
      batchSize: properties.BatchSize ?? 10,
      maxConcurrency: properties.ScalingConfig?.MaximumConcurrency ?? 1000,
      reportsItemFailures: properties.FunctionResponseTypes?.includes('ReportBatchItemFailures') ?? false,
    }
  })
}

export function lookUp<T extends { name: string; arn: string }>(among: readonly T[], nameOrArn: string): T {
  const found = among.find(({ name, arn }) => name === nameOrArn || arn === nameOrArn)
  if (!found) throw new Error(`The template refers to ${nameOrArn}, but does not define it`)
  return found
}
