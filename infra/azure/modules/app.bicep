// The function app and its plan.
import { ownNames } from 'names.bicep'
import { appSubnet, minimumTls } from 'network.bicep'

param names ownNames
param location string
param tags object
param serviceBus bool
param identityId string
param clientId string
param blobEndpoint string
param subnetId string
param alwaysReady int
param instanceMemoryMB int
param maximumInstanceCount int
@secure()
param appSettings object

var eventTrigger = serviceBus ? 'function:servicebus' : 'function:queue'

#disable-next-line BCP081
resource plan 'Microsoft.Web/serverfarms@2024-11-01' = {
  name: names.app
  location: location
  tags: tags
  kind: 'functionapp'
  sku: { name: 'FC1', tier: 'FlexConsumption' }
  properties: { reserved: true }
}

#disable-next-line BCP081
resource app 'Microsoft.Web/sites@2024-11-01' = {
  name: names.app
  location: location
  tags: tags
  kind: 'functionapp,linux'
  identity: { type: 'UserAssigned', userAssignedIdentities: { '${identityId}': {} } }
  properties: {
    serverFarmId: plan.id
    httpsOnly: true
    #disable-next-line use-resource-id-functions // it is a parameter
    virtualNetworkSubnetId: appSubnet(subnetId)
    siteConfig: { minTlsVersion: minimumTls }
    keyVaultReferenceIdentity: identityId
    functionAppConfig: {
      runtime: { name: 'custom', version: '1.0' }
      scaleAndConcurrency: {
        alwaysReady: alwaysReady == 0 ? [] : [{ name: eventTrigger, instanceCount: alwaysReady }]
        instanceMemoryMB: instanceMemoryMB
        maximumInstanceCount: maximumInstanceCount
      }
      deployment: {
        storage: {
          type: 'blobContainer'
          value: '${blobEndpoint}${names.packageContainer}'
          authentication: { type: 'UserAssignedIdentity', userAssignedIdentityResourceId: identityId }
        }
      }
    }
  }
}

#disable-next-line BCP081
resource noPublishingPassword 'Microsoft.Web/sites/basicPublishingCredentialsPolicies@2024-11-01' = {
  parent: app
  name: 'scm'
  properties: { allow: false }
}

module settings 'settings.bicep' = {
  name: '${names.app}-settings'
  params: { names: names, serviceBus: serviceBus, clientId: clientId, appSettings: appSettings }
  dependsOn: [noPublishingPassword]
}
