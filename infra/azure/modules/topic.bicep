// Makes an account's system topic, or only reads the one that it has.
param name string
param exists bool
param accountId string
param location string
param tags object

#disable-next-line BCP081
resource created 'Microsoft.EventGrid/systemTopics@2025-02-15' = if (!exists) {
  name: name
  location: location
  tags: tags
  identity: { type: 'SystemAssigned' }
  properties: { source: accountId, topicType: 'Microsoft.Storage.StorageAccounts' }
}

#disable-next-line BCP081
resource topic 'Microsoft.EventGrid/systemTopics@2025-02-15' existing = {
  name: name
}

output principalId string = topic.identity.principalId
