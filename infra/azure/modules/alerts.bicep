// The alerts on the app's logs and queues. events.bicep has those on delivery.
import { oneLine } from 'kusto.bicep'
import { ownNames } from 'names.bicep'

param names ownNames
param location string
param tags object
param serviceBus bool
param insightsId string
param actionGroups string[]
param lagAlertSeconds int

// Each fires when its query gives a row. The window is how far back the query sees.
var logAlerts = [
  {
    name: 'failed-jobs'
    severity: 1
    window: 'PT15M'
    description: 'blobferry gave up on a job. The queue ${names.failedQueue} holds it, with the reason.'
    query: loadTextContent('../queries/failed-jobs.kql')
  }
  {
    name: 'handler-cannot-start'
    severity: 0
    window: 'PT15M'
    description: 'The handler cannot start, so nothing is being copied. The log line gives the reason. Messages can be poisoned meanwhile: once it starts, run blobferry failed retry --all.'
    query: loadTextContent('../queries/handler-cannot-start.kql')
  }
  {
    name: 'timer-silent'
    severity: 1
    window: 'PT2H'
    description: 'The hourly timer has not run for 90 minutes, so the app may be stopped or not being woken. Check it and its package, and restart it. A new deployment is silent until the next full hour.'
    query: loadTextContent('../queries/timer-silent.kql')
  }
  {
    name: 'queue-not-read'
    severity: 1
    window: 'PT2H'
    description: 'The timer runs, but ${names.queue} cannot be read, or has a ready message that is half an hour old. Its trigger may not be woken, or be far behind. See blobferry status, and consider alwaysReady.'
    query: loadTextContent('../queries/queue-not-read.kql')
  }
  {
    name: 'poisoned-messages'
    severity: 1
    window: 'PT15M'
    description: 'A message was delivered 20 times without being handled, and is now in ${names.poisonQueue} or the bulk queue\'s poison queue. See blobferry failed list.'
    query: loadTextContent('../queries/poisoned-messages.kql')
  }
  {
    name: 'slow-jobs'
    severity: 2
    window: 'PT15M'
    description: 'A job is unfinished warnAfter after its event. The log line says what it is waiting for.'
    query: loadTextContent('../queries/slow-jobs.kql')
  }
  {
    name: 'lag'
    severity: 2
    window: 'PT15M'
    description: 'Events of a rule took over ${lagAlertSeconds} seconds to be copied, at the 95th percentile. See blobferry status, and look for an account that is sick.'
    query: replace(loadTextContent('../queries/high-lag.kql'), 'limitSeconds = 60', 'limitSeconds = ${lagAlertSeconds}')
  }
  {
    name: 'sick-account'
    severity: 2
    window: 'PT15M'
    description: 'An account is slow, silent or throttled, or refuses its credential, so the jobs for it are late. The log line names it and gives the reason.'
    query: loadTextContent('../queries/sick-account.kql')
  }
  {
    name: 'change-feed-gap'
    severity: 2
    window: 'PT15M'
    description: 'A change feed could not serve, so a full backfill was queued, which mirrors no deletes. The log line gives the reason.'
    query: loadTextContent('../queries/change-feed-gap.kql')
  }
  {
    name: 'rpo-missed'
    severity: 1
    window: 'PT15M'
    description: 'A rule\'s replica is not known to be complete up to its rpo. The log line names the rule. See blobferry status RULE.'
    query: loadTextContent('../queries/rpo-missed.kql')
  }
  {
    name: 'brake-tripped'
    severity: 1
    window: 'PT15M'
    description: 'A rule has reached a limit of its pauseAfter, and holds its deletes and overwrites. The log line names the rule. See blobferry status RULE.'
    query: loadTextContent('../queries/brake-tripped.kql')
  }
]

#disable-next-line BCP081
resource onLogs 'Microsoft.Insights/scheduledQueryRules@2023-12-01' = [
  for alert in logAlerts: {
    name: '${names.app}-${alert.name}'
    location: location
    tags: tags
    kind: 'LogAlert'
    properties: {
      description: alert.description
      enabled: true
      severity: alert.severity
      scopes: [insightsId]
      evaluationFrequency: 'PT5M'
      windowSize: alert.window
      autoMitigate: true
      skipQueryValidation: true
      criteria: {
        allOf: [
          {
            query: oneLine(alert.query)
            timeAggregation: 'Count'
            operator: 'GreaterThan'
            threshold: 0
            failingPeriods: { numberOfEvaluationPeriods: 1, minFailingPeriodsToAlert: 1 }
          }
        ]
      }
      actions: { actionGroups: actionGroups }
    }
  }
]

resource onDeadLetters 'Microsoft.Insights/metricAlerts@2018-03-01' = if (serviceBus) {
  name: '${names.app}-dead-lettered-messages'
  location: 'global'
  tags: tags
  properties: {
    description: 'The dead-letter queue of the work or bulk queue holds messages that were delivered 20 times. See blobferry failed list --broker servicebus.'
    enabled: true
    severity: 1
    scopes: [resourceId('Microsoft.ServiceBus/namespaces', names.app)]
    evaluationFrequency: 'PT5M'
    windowSize: 'PT15M'
    autoMitigate: true
    criteria: {
      'odata.type': 'Microsoft.Azure.Monitor.SingleResourceMultipleMetricCriteria'
      allOf: [
        {
          name: 'DeadletteredMessages'
          criterionType: 'StaticThresholdCriterion'
          metricName: 'DeadletteredMessages'
          timeAggregation: 'Maximum'
          operator: 'GreaterThan'
          threshold: 0
          skipMetricValidation: true
          dimensions: [{ name: 'EntityName', operator: 'Include', values: filter([names.queue, names.bulkQueue], queue => !empty(queue)) }]
        }
      ]
    }
    #disable-next-line use-resource-id-functions // they are a parameter
    actions: map(actionGroups, id => { actionGroupId: id })
  }
}
