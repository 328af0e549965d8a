// One source's subscription, which delivers into the work queue, and its alerts. They are in the source's group.
import { watchedSource } from 'accounts.bicep'
import { ownNames } from 'names.bicep'

param names ownNames
param tags object
param serviceBus bool
@description('The ID of the app\'s own resource group.')
param homeId string
param source watchedSource
param actionGroups string[]

var toStorageQueue = {
  endpointType: 'StorageQueue'
  properties: {
    resourceId: '${homeId}/providers/Microsoft.Storage/storageAccounts/${names.storage}'
    queueName: names.queue
    queueMessageTimeToLiveInSeconds: -1
  }
}

var toServiceBus = {
  endpointType: 'ServiceBusQueue'
  properties: { resourceId: '${homeId}/providers/Microsoft.ServiceBus/namespaces/${names.app}/queues/${names.queue}' }
}

var toDeadLetters = {
  endpointType: 'StorageBlob'
  properties: {
    resourceId: '${homeId}/providers/Microsoft.Storage/storageAccounts/${names.deadLetterStorage}'
    blobContainerName: names.deadLetterContainer
  }
}

var inContainers = {
  key: 'subject'
  operatorType: 'StringBeginsWith'
  values: map(source.containers, container => '/blobServices/default/containers/${container}/')
}

var delivery = {
  eventDeliverySchema: 'EventGridSchema'
  deliveryWithResourceIdentity: {
    identity: { type: 'SystemAssigned' }
    destination: serviceBus ? toServiceBus : toStorageQueue
  }
  retryPolicy: { maxDeliveryAttempts: 30, eventTimeToLiveInMinutes: 1440 }
  deadLetterWithResourceIdentity: { identity: { type: 'SystemAssigned' }, deadLetterDestination: toDeadLetters }
}

#disable-next-line BCP081
resource subscription 'Microsoft.EventGrid/systemTopics/eventSubscriptions@2025-02-15' = if (!source.ofScans) {
  name: '${source.topic}/${names.app}'
  properties: {
    ...delivery
    filter: {
      includedEventTypes: map(source.events, event => 'Microsoft.Storage.${event}')
      advancedFilters: empty(source.containers) ? [] : [inContainers]
    }
  }
}

#disable-next-line BCP081
resource scans 'Microsoft.EventGrid/topics/eventSubscriptions@2025-02-15' = if (source.ofScans) {
  name: '${source.topic}/${names.app}'
  properties: {
    ...delivery
    filter: { includedEventTypes: ['Microsoft.Security.MalwareScanningResult'] }
  }
}

var troubles = [
  {
    // Event Grid retries for a day before the other two show anything. Its pauses soon grow past 15 minutes.
    metric: 'DeliveryAttemptFailCount'
    window: 'PT1H'
    description: 'Event Grid cannot deliver events to blobferry, and keeps trying for 24 hours. Check the work queue and the topic\'s roles.'
  }
  {
    metric: 'DeadLetteredCount'
    window: 'PT15M'
    description: 'Event Grid could not deliver an event to blobferry in 24 hours, and put it in the dead-letters container. Run a backfill.'
  }
  {
    metric: 'DroppedEventCount'
    window: 'PT15M'
    description: 'Event Grid could neither deliver an event to blobferry nor keep it. Check the topic\'s roles, and run a backfill.'
  }
]

resource alerts 'Microsoft.Insights/metricAlerts@2018-03-01' = [
  for trouble in troubles: {
    name: '${names.app}-${source.topic}-${trouble.metric}'
    location: 'global'
    tags: tags
    properties: {
      description: trouble.description
      enabled: true
      severity: 1
      scopes: [source.ofScans ? source.id : resourceId('Microsoft.EventGrid/systemTopics', source.topic)]
      evaluationFrequency: 'PT5M'
      windowSize: trouble.window
      autoMitigate: true
      criteria: {
        'odata.type': 'Microsoft.Azure.Monitor.SingleResourceMultipleMetricCriteria'
        allOf: [
          {
            name: trouble.metric
            criterionType: 'StaticThresholdCriterion'
            metricName: trouble.metric
            timeAggregation: 'Total'
            operator: 'GreaterThan'
            threshold: 0
            skipMetricValidation: true
            dimensions: [{ name: 'EventSubscriptionName', operator: 'Include', values: [names.app] }]
          }
        ]
      }
      #disable-next-line use-resource-id-functions // they are a parameter
      actions: map(actionGroups, id => { actionGroupId: id })
    }
  }
]
