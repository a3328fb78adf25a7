import * as cdk from 'aws-cdk-lib'
import * as lambda from 'aws-cdk-lib/aws-lambda'
import * as logs from 'aws-cdk-lib/aws-logs'
import { DEATH_TERMS } from '../aws/deaths.js'

/** Sends the sweeper Lambda's report of each worker that dies, so that it need not wait for the worker's lease to run out. */
export function reportDeaths(consumer: lambda.Function, queueName: string, sweeper: lambda.Function): void {
  const filter = new logs.CfnSubscriptionFilter(consumer, 'Deaths', {
    logGroupName: consumer.logGroup.logGroupName,
    filterName: queueName,
    filterPattern: logs.FilterPattern.allTerms(...DEATH_TERMS).logPatternString,
    destinationArn: sweeper.functionArn,
  })
  filter.node.addDependency(sweeper.node.tryFindChild('Logs') ?? allowLogs(sweeper))
}

/** One for all pipelines, as a stack has room for only 500 resources. */
function allowLogs(sweeper: lambda.Function): lambda.CfnPermission {
  return new lambda.CfnPermission(sweeper, 'Logs', {
    action: 'lambda:InvokeFunction',
    functionName: sweeper.functionArn,
    principal: 'logs.amazonaws.com',
    sourceAccount: cdk.Stack.of(sweeper).account,
  })
}
