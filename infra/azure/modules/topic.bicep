// Makes an account's system topic, or only reads the one that it has, or a custom one.
param name string
param exists bool
param isCustom bool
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
resource topic 'Microsoft.EventGrid/systemTopics@2025-02-15' existing = if (!isCustom) {
  name: name
}

#disable-next-line BCP081
resource custom 'Microsoft.EventGrid/topics@2025-02-15' existing = if (isCustom) {
  name: name
}

output principalId string = isCustom ? custom.identity.principalId : topic.identity.principalId
