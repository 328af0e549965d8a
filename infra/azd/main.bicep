// For azd, which takes only Bicep: a resource group, and the ARM template in it.
targetScope = 'subscription'

param environmentName string
param location string

@description('Whoever runs azd. The operator, unless the parameters say who the operators are.')
param principalId string

@description('The parameters of parameters.json. One that it leaves out is passed as null, and so gets its default.')
@secure()
param given object

param foundTopics object
param foundRoles array

var tags = { 'azd-env-name': environmentName }

resource group 'Microsoft.Resources/resourceGroups@2022-09-01' = {
  name: 'rg-${environmentName}'
  location: location
  tags: tags
}

module blobferry '../azure/main.json' = {
  name: 'blobferry'
  scope: group
  params: {
    sources: given.sources.value
    destinations: given.destinations.value
    name: given.?name.value
    location: given.?location.value ?? location
    queue: given.?queue.value
    resultsQueue: given.?resultsQueue.value
    replyQueues: given.?replyQueues.value
    scanTopics: given.?scanTopics.value
    serviceBus: given.?serviceBus.value
    alertEmail: given.?alertEmail.value
    actionGroupIds: given.?actionGroupIds.value
    maximumInstanceCount: given.?maximumInstanceCount.value
    instanceMemoryMB: given.?instanceMemoryMB.value
    appSettings: given.?appSettings.value
    operators: given.?operators.value ?? (empty(principalId) ? [] : [principalId])
    producers: given.?producers.value
    subnetId: given.?subnetId.value
    resourceTags: union(given.?resourceTags.value ?? {}, tags)
    alwaysReady: given.?alwaysReady.value
    lagAlertSeconds: given.?lagAlertSeconds.value
    runRetentionDays: given.?runRetentionDays.value
    foundTopics: foundTopics
    foundRoles: foundRoles
  }
}

output AZURE_RESOURCE_GROUP string = group.name
output BLOBFERRY_APP string = blobferry.outputs.functionAppName
output BLOBFERRY_SETTINGS string = blobferry.outputs.settings
