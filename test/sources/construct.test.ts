import { Schedule } from 'aws-cdk-lib/aws-events'
import { Key } from 'aws-cdk-lib/aws-kms'
import { Bucket } from 'aws-cdk-lib/aws-s3'
import { Queue } from 'aws-cdk-lib/aws-sqs'
import { Duration } from 'aws-cdk-lib/core'
import { expect, test } from 'vitest'
import { Sluice } from '../../lib/cdk/index.js'
import { newStack, pipelineWith, synthesize } from '../cdk/support.js'

const stack = newStack()
const sluice = new Sluice(stack, 'Sluice', { httpPipeline: false })
const lists = Bucket.fromBucketName(stack, 'Lists', 'lists')
sluice.allowRead(lists, 'in/')
sluice.addPipeline('orders', {
  entry: pipelineWith('source: () => ({ items: [], cursor: null })'),
  schedule: Schedule.rate(Duration.hours(1)),
  intakeQueue: new Queue(stack, 'Incoming', { visibilityTimeout: Duration.seconds(10) }),
})
sluice.allowWrite(new Bucket(stack, 'Reports', { encryptionKey: new Key(stack, 'Secret') }), 'out/*')
const { one } = synthesize(stack)

const statementsOf = (role: string, service: string) =>
  one('IAM::Policy', role).PolicyDocument.Statement.filter(({ Action }) => String(Action).startsWith(service))

test('a consumer may touch only the prefixes allowed, before or after it was added, and the intake knows them', () => {
  const granted = statementsOf('Consumer', 's3').map(({ Action, Resource, Condition }) => [
    String(Action),
    /lists.*?(?=")|Reports(.*out\/\*)?|jobs/.exec(JSON.stringify(Resource))[0].replace(/(?<=Reports).*(?=\/out)/, ''),
    Condition?.StringLike['s3:prefix'],
  ])
  expect(granted.filter(([, resource]) => resource !== 'jobs')).toEqual([
    ['s3:GetObject', 'lists/in/*', undefined],
    ['s3:ListBucket', 'lists', 'in/*'],
    ['s3:PutObject,s3:DeleteObject,s3:AbortMultipartUpload', 'Reports/out/*', undefined],
    ['s3:ListBucket', 'Reports', 'out/*'],
  ])
  expect(statementsOf('Consumer', 'kms')).toMatchObject([{ Action: ['kms:Decrypt', 'kms:GenerateDataKey'] }])
  expect(statementsOf('Intake', 's3')).toEqual([])
  const parts = one('Lambda::Function', 'Intake').Environment.Variables.SLUICE_S3_ACCESS['Fn::Join'][1]
  expect(JSON.parse(parts.map((part) => (part.Ref ? 'reports' : part)).join(''))).toEqual({
    read: [{ bucket: 'lists', key: 'in/' }],
    write: [{ bucket: 'reports', key: 'out/' }],
  })
})

test("one function takes the schedule's events and the queue's messages, within the queue's visibility timeout", () => {
  const { id, Timeout } = one('Lambda::Function', 'Trigger')
  expect(Timeout).toBe(10)
  expect(one('Events::Rule', 'orders')).toMatchObject({
    ScheduleExpression: 'rate(1 hour)',
    Targets: [{ Arn: { 'Fn::GetAtt': [id, 'Arn'] } }],
  })
  expect(one('Lambda::EventSourceMapping', 'Trigger').FunctionResponseTypes).toEqual(['ReportBatchItemFailures'])
})

test('a FIFO queue gets the small batches and no batching window that Lambda allows it', () => {
  const other = newStack()
  const intakeQueue = new Queue(other, 'Incoming', { fifo: true })
  new Sluice(other, 'Sluice', { httpPipeline: false }).addPipeline('orders', { entry: pipelineWith(), intakeQueue })
  const mapping = synthesize(other).one('Lambda::EventSourceMapping', 'Trigger')
  expect([mapping.BatchSize, mapping.MaximumBatchingWindowInSeconds]).toEqual([10, undefined])
})

test('a prefix with a wildcard, and a schedule with no source, are refused', () => {
  expect(() => sluice.allowRead(lists, 'in/*.csv')).toThrow('allowRead takes the start of a key')
  const other = new Sluice(newStack(), 'Sluice', { httpPipeline: false })
  const props = { entry: pipelineWith(), schedule: Schedule.rate(Duration.hours(1)) }
  expect(() => other.addPipeline('plain', props)).toThrow('Pipeline "plain": schedule starts a job from source')
})
