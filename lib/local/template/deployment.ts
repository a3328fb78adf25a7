import type { Role } from './role.js'

/** What a template asks for, in the terms the local stack needs to provide it. */
export interface Deployment {
  readonly tables: readonly TableSpec[]
  readonly queues: readonly QueueSpec[]
  readonly functions: readonly FunctionSpec[]
  readonly routes: readonly RouteSpec[]
  readonly eventSources: readonly EventSourceSpec[]
  readonly schedules: readonly ScheduleSpec[]
  readonly logSubscriptions: readonly LogSubscriptionSpec[]
}

/** The input of a CreateTable call. */
export type TableSpec = { readonly TableName: string; readonly [setting: string]: unknown }

export interface QueueSpec {
  readonly name: string
  readonly arn: string
  readonly visibilitySeconds: number
  readonly redrive?: { readonly deadLetterTargetArn: string; readonly maxReceiveCount: number }
}

export interface FunctionSpec {
  readonly name: string
  readonly arn: string
  /** What logs and the meter call it: `intake`, or `consumer:NAME` for a pipeline's. */
  readonly label: string
  readonly codeFolder: string
  readonly handler: string
  readonly logGroup: string | undefined
  readonly environment: Readonly<Record<string, string>>
  readonly timeoutMs: number
  readonly memoryMb: number
  readonly allowsLoops: boolean
  readonly role: Role
}

export interface RouteSpec {
  /** Such as `GET /v1/jobs/{id}`. */
  readonly key: string
  readonly target: FunctionSpec
  readonly timeoutMs: number
}

export interface EventSourceSpec {
  readonly queue: QueueSpec
  readonly target: FunctionSpec
  readonly batchSize: number
  readonly maxConcurrency: number
  readonly reportsItemFailures: boolean
}

export interface ScheduleSpec {
  readonly target: FunctionSpec
}

export interface LogSubscriptionSpec {
  readonly name: string
  readonly logGroup: string
  /** A line must hold them all. */
  readonly terms: readonly string[]
  readonly target: FunctionSpec
}
