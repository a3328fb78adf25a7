import * as cdk from 'aws-cdk-lib'
import * as dynamodb from 'aws-cdk-lib/aws-dynamodb'
import * as s3 from 'aws-cdk-lib/aws-s3'
import type { Construct } from 'constructs'
import { LAYOUT } from '../store/layout.js'

const text = (name: string): dynamodb.Attribute => ({ name, type: dynamodb.AttributeType.STRING })

export function addTable(scope: Construct, removalPolicy: cdk.RemovalPolicy): dynamodb.Table {
  const table = new dynamodb.Table(scope, 'Table', {
    partitionKey: text(LAYOUT.partitionKey),
    sortKey: text(LAYOUT.sortKey),
    timeToLiveAttribute: LAYOUT.timeToLive,
    billingMode: dynamodb.BillingMode.PAY_PER_REQUEST,
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    removalPolicy,
  })
  for (const [indexName, { partitionKey, sortKey, include }] of Object.entries(LAYOUT.indexes)) {
    table.addGlobalSecondaryIndex({
      indexName,
      partitionKey: text(partitionKey),
      sortKey: text(sortKey),
      ...(include.length > 0
        ? { projectionType: dynamodb.ProjectionType.INCLUDE, nonKeyAttributes: [...include] }
        : { projectionType: dynamodb.ProjectionType.KEYS_ONLY }),
    })
  }
  return table
}

/** Files never expire: a pipeline may have deleted the only other copy. */
export function addBucket(scope: Construct, removalPolicy: cdk.RemovalPolicy): s3.Bucket {
  const bucket = new s3.Bucket(scope, 'Bucket', {
    blockPublicAccess: s3.BlockPublicAccess.BLOCK_ALL,
    encryption: s3.BucketEncryption.S3_MANAGED,
    enforceSSL: true,
    lifecycleRules: [{ abortIncompleteMultipartUploadAfter: cdk.Duration.days(1) }],
    removalPolicy,
  })
  cdk.Validations.of(bucket).acknowledge({
    id: 'AwsSolutions-S1',
    reason: "Access logs would need a second bucket. The API's access log records who asked for a link to a file.",
  })
  return bucket
}
