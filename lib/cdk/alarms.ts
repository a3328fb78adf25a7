import * as cloudwatch from 'aws-cdk-lib/aws-cloudwatch'
import type { Construct } from 'constructs'
import { METRIC_NAMESPACE } from '../aws/deployment.js'
import type { Metric } from '../engine/ports.js'
import type { Shared } from './shared.js'

/** Fires when the metric is above zero in a five-minute period. */
export function addAlarm(
  scope: Construct,
  id: string,
  { alarmAction }: Shared,
  metric: cloudwatch.Metric,
  alarmDescription: string,
): void {
  const alarm = new cloudwatch.Alarm(scope, `${id}Alarm`, {
    metric,
    alarmDescription,
    threshold: 0,
    comparisonOperator: cloudwatch.ComparisonOperator.GREATER_THAN_THRESHOLD,
    evaluationPeriods: 1,
    treatMissingData: cloudwatch.TreatMissingData.NOT_BREACHING,
  })
  if (alarmAction) alarm.addAlarmAction(alarmAction)
}

/** One of the counts that the functions publish. */
export function countOf(metricName: Metric, { service }: Shared, pipeline: string): cloudwatch.Metric {
  return new cloudwatch.Metric({
    namespace: METRIC_NAMESPACE,
    metricName,
    dimensionsMap: { service, pipeline },
    statistic: cloudwatch.Stats.SUM,
  })
}
