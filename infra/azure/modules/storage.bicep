// The deployment's own two storage accounts.
import { ownNames } from 'names.bicep'
import { keylessAccount } from 'network.bicep'

param names ownNames
param location string
param tags object
param runRetentionDays int

#disable-next-line BCP081
resource storage 'Microsoft.Storage/storageAccounts@2025-08-01' = {
  name: names.storage
  location: location
  tags: tags
  kind: 'StorageV2'
  sku: { name: 'Standard_LRS' }
  properties: keylessAccount
}

#disable-next-line BCP081
resource containers 'Microsoft.Storage/storageAccounts/blobServices/containers@2025-08-01' = [
  for container in [names.packageContainer, names.checkpointContainer, names.runContainer]: {
    name: '${names.storage}/default/${container}'
    dependsOn: [storage]
  }
]

#disable-next-line BCP081
resource expiry 'Microsoft.Storage/storageAccounts/managementPolicies@2025-08-01' = {
  parent: storage
  name: 'default'
  properties: {
    policy: {
      rules: [
        {
          name: 'expireRuns'
          enabled: true
          type: 'Lifecycle'
          definition: {
            filters: { blobTypes: ['blockBlob', 'appendBlob'], prefixMatch: ['${names.runContainer}/'] }
            actions: { baseBlob: { delete: { daysAfterModificationGreaterThan: runRetentionDays } } }
          }
        }
      ]
    }
  }
}

// An account of its own, so that the topics' right to write blobs does not reach the app's package.
#disable-next-line BCP081
resource deadLetterStorage 'Microsoft.Storage/storageAccounts@2025-08-01' = {
  name: names.deadLetterStorage
  location: location
  tags: tags
  kind: 'StorageV2'
  sku: { name: 'Standard_LRS' }
  properties: keylessAccount
}

#disable-next-line BCP081
resource deadLetters 'Microsoft.Storage/storageAccounts/blobServices/containers@2025-08-01' = {
  name: '${names.deadLetterStorage}/default/${names.deadLetterContainer}'
  dependsOn: [deadLetterStorage]
}

output blobEndpoint string = storage.properties.primaryEndpoints.blob
