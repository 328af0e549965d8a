// After a change here, in modules/ or in queries/, run make arm: main.json is what gets deployed.
// BCP081 is turned off where the compiler has no types for an API version. make templates holds those to Azure's schemas.
metadata description = 'blobferry on Flex Consumption, with no keys. See docs/deploy-azure.md.'

import { accountOf, scansOf, watchedOf } from 'modules/accounts.bicep'

@sealed()
type source = {
  id: string
  @maxLength(25)
  containers: string[]?
  write: bool?
  tags: bool?
  files: bool?
  changeFeed: bool?
  systemTopic: string?
  events: ('BlobCreated' | 'BlobDeleted' | 'BlobRenamed' | 'BlobTierChanged' | 'DirectoryDeleted' | 'DirectoryRenamed')[]?
}

@sealed()
type destination = {
  id: string
  containers: string[]?
  tags: bool?
  files: bool?
  history: bool?
}

@description('Existing storage accounts to copy from, one entry for each.')
param sources source[]

@description('Existing storage accounts to copy to, one entry for each.')
param destinations destination[]

@description('The start of each resource\'s name: a letter, then letters, digits and hyphens.')
@minLength(2)
@maxLength(18)
param name string = 'blobferry'

@description('A region that offers Flex Consumption.')
param location string = resourceGroup().location

@description('The work queue\'s name: lower-case letters, digits and hyphens.')
@minLength(3)
@maxLength(56)
param queue string = 'blobferry'

@description('A queue for one result for each finished job. Empty for none.')
@maxLength(63)
param resultsQueue string = ''

@description('The queues of allow.reply. The producers may read them.')
param replyQueues string[] = []

@description('For rules with afterScan: the resource IDs of the custom topics that Defender sends its results to. Each needs a system-assigned identity.')
param scanTopics string[] = []

@description('Create a Service Bus namespace and deliver events there instead of to the Storage Queue.')
param serviceBus bool = false

@description('Who is told when an alert fires.')
param alertEmail string = ''

@description('Existing action groups to tell when an alert fires.')
param actionGroupIds string[] = []

@description('The limit on scaling out.')
@minValue(1)
@maxValue(1000)
param maximumInstanceCount int = 40

@description('The size of an instance.')
@allowed([512, 2048, 4096])
param instanceMemoryMB int = 2048

@description('More settings, such as BLOBFERRY_LOG_LEVEL or a Key Vault reference for each name under connections.')
@secure()
param appSettings object = {}

@description('Object IDs of the users, groups or applications that may run doctor, status, backfill, verify and failed. They get the app\'s rights to the data.')
param operators string[] = []

@description('Object IDs of those that may only send requests.')
param producers string[] = []

@description('A subnet that is delegated to Microsoft.App/environments, for accounts behind a firewall or private endpoint.')
param subnetId string = ''

@description('Tags for every resource that takes them.')
param resourceTags object = {}

@description('Instances that are kept running for the trigger that gets the events.')
@minValue(0)
@maxValue(1000)
param alwaysReady int = 0

@description('The lag from an event to its copy, at the 95th percentile, above which an alert fires.')
@minValue(1)
param lagAlertSeconds int = 60

@description('How long a run\'s counts and report are kept. It must be longer than any run takes.')
@minValue(1)
param runRetentionDays int = 90

@description('Set by deploy.sh: the system topics that the sources already have, by the account\'s resource ID in lower case.')
param foundTopics object = {}

@description('Set by deploy.sh: assignments that exist under other names and are not made again, each as \'PRINCIPAL SCOPE ROLE\' in lower case.')
param foundRoles string[] = []

var suffix = uniqueString(resourceGroup().id, name)

// Deployments hold these names, so none may change.
// A Storage Queue's name has at most 63 characters.
var hasBulkQueue = length(queue) <= 51 && resultsQueue != '${queue}-bulk'

var names = {
  app: '${name}-${suffix}'
  storage: 'bfapp${suffix}'
  deadLetterStorage: 'bfdead${suffix}'
  packageContainer: 'package'
  checkpointContainer: 'blobferry-checkpoints'
  runContainer: 'blobferry-runs'
  deadLetterContainer: 'dead-letters'
  queue: queue
  failedQueue: '${queue}-failed'
  poisonQueue: '${queue}-poison'
  bulkQueue: hasBulkQueue ? '${queue}-bulk' : ''
  bulkPoisonQueue: hasBulkQueue ? '${queue}-bulk-poison' : ''
  resultsQueue: resultsQueue
  replyQueues: replyQueues
}

resource identity 'Microsoft.ManagedIdentity/userAssignedIdentities@2023-01-31' = {
  name: names.app
  location: location
  tags: resourceTags
}

module storage 'modules/storage.bicep' = {
  name: '${names.app}-storage'
  params: { names: names, location: location, tags: resourceTags, runRetentionDays: runRetentionDays }
}

module queues 'modules/queues.bicep' = {
  name: '${names.app}-queues'
  params: { names: names, location: location, tags: resourceTags, serviceBus: serviceBus }
  dependsOn: [storage]
}

module monitoring 'modules/monitoring.bicep' = {
  name: '${names.app}-monitoring'
  params: {
    names: names
    location: location
    tags: resourceTags
    serviceBus: serviceBus
    alertEmail: alertEmail
    actionGroupIds: actionGroupIds
    lagAlertSeconds: lagAlertSeconds
  }
  dependsOn: [queues]
}

module roles 'modules/roles.bicep' = {
  name: '${names.app}-roles'
  params: {
    names: names
    serviceBus: serviceBus
    appId: identity.properties.principalId
    operators: operators
    producers: producers
    accounts: concat(map(sources, entry => accountOf(entry, true)), map(destinations, entry => accountOf(entry, false)))
    found: foundRoles
  }
  dependsOn: [monitoring]
}

module app 'modules/app.bicep' = {
  name: '${names.app}-app'
  params: {
    names: names
    location: location
    tags: resourceTags
    serviceBus: serviceBus
    identityId: identity.id
    clientId: identity.properties.clientId
    blobEndpoint: storage.outputs.blobEndpoint
    subnetId: subnetId
    alwaysReady: alwaysReady
    instanceMemoryMB: instanceMemoryMB
    maximumInstanceCount: maximumInstanceCount
    appSettings: appSettings
  }
  dependsOn: [roles]
}

var withTopics = map(sources, entry => watchedOf(entry, empty(entry.?systemTopic) ? foundTopics[?toLower(entry.id)] ?? '' : entry.systemTopic!))
var watched = concat(filter(withTopics, entry => !empty(entry.events)), map(scanTopics, id => scansOf(id)))

module topics 'modules/topics.bicep' = {
  name: '${names.app}-topics'
  params: { names: names, tags: resourceTags, serviceBus: serviceBus, watched: watched, found: foundRoles }
  dependsOn: [queues]
}

// Event Grid checks a topic's roles when it is subscribed to. Coming last, after the app, gives them time to take effect.
module events 'modules/events.bicep' = [
  for (entry, i) in watched: {
    name: '${names.app}-subscription-${i}'
    scope: resourceGroup(split(entry.id, '/')[2], split(entry.id, '/')[4])
    params: {
      names: names
      tags: resourceTags
      serviceBus: serviceBus
      homeId: resourceGroup().id
      source: entry
      actionGroups: monitoring.outputs.actionGroups
    }
    dependsOn: [topics, app]
  }
]

var exports = [
  { setting: 'AzureWebJobsStorage__accountName', value: names.storage }
  { setting: 'BLOBFERRY_QUEUE', value: queue }
  { setting: 'BLOBFERRY_RESULTS_QUEUE', value: resultsQueue }
  { setting: 'ServiceBusConnection__fullyQualifiedNamespace', value: serviceBus ? '${names.app}.servicebus.windows.net' : '' }
]

output settings string = join(map(filter(exports, e => !empty(e.value)), e => '${e.setting}=${e.value}'), ' ')
output functionAppName string = names.app
output principalId string = identity.properties.principalId
output storageAccountName string = names.storage
output deadLetterAccountName string = names.deadLetterStorage
output serviceBusNamespace string = serviceBus ? names.app : ''
