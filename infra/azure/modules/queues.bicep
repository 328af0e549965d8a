// The work queue and those beside it, on Storage Queues and, if it is asked for, on Service Bus too.
import { ownNames } from 'names.bicep'
import { keylessNamespace } from 'network.bicep'

param names ownNames
param location string
param tags object
param serviceBus bool

var outputQueues = union(filter([names.failedQueue, names.resultsQueue], queue => !empty(queue)), names.replyQueues)
var bulkQueues = filter([names.bulkQueue, names.bulkPoisonQueue], queue => !empty(queue))
var forever = 'P10675199DT2H48M5.4775807S'

#disable-next-line BCP081
resource storageQueues 'Microsoft.Storage/storageAccounts/queueServices/queues@2025-08-01' = [
  for queue in concat([names.queue, names.poisonQueue], outputQueues, bulkQueues): {
    name: '${names.storage}/default/${queue}'
  }
]

// Basic has no duplicate detection, and expires messages after 14 days.
#disable-next-line BCP081
resource namespace 'Microsoft.ServiceBus/namespaces@2024-01-01' = if (serviceBus) {
  name: names.app
  location: location
  tags: tags
  sku: { name: 'Standard', tier: 'Standard' }
  properties: keylessNamespace
}

#disable-next-line BCP081
resource work 'Microsoft.ServiceBus/namespaces/queues@2024-01-01' = [
  for queue in filter([names.queue, names.bulkQueue], queue => !empty(queue)): if (serviceBus) {
    parent: namespace
    name: queue
    properties: {
      defaultMessageTimeToLive: forever
      deadLetteringOnMessageExpiration: true
      requiresDuplicateDetection: true
      duplicateDetectionHistoryTimeWindow: 'PT10M'
      lockDuration: 'PT5M'
      maxDeliveryCount: 20
      maxSizeInMegabytes: 5120
    }
  }
]

#disable-next-line BCP081
resource outputs 'Microsoft.ServiceBus/namespaces/queues@2024-01-01' = [
  for queue in outputQueues: if (serviceBus) {
    parent: namespace
    name: queue
    properties: {
      defaultMessageTimeToLive: forever
      lockDuration: 'PT5M'
      // Listing or retrying failed jobs abandons the other entries, and each abandon counts as a delivery.
      maxDeliveryCount: 2147483647
      maxSizeInMegabytes: 5120
    }
  }
]
