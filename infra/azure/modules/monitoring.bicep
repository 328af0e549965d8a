// Where the logs go, and who is told of what they show.
import { ownNames } from 'names.bicep'

param names ownNames
param location string
param tags object
param serviceBus bool
param alertEmail string
param actionGroupIds string[]
param lagAlertSeconds int

resource workspace 'Microsoft.OperationalInsights/workspaces@2023-09-01' = {
  name: names.app
  location: location
  tags: tags
  properties: { sku: { name: 'PerGB2018' }, retentionInDays: 30 }
}

resource insights 'Microsoft.Insights/components@2020-02-02' = {
  name: names.app
  location: location
  tags: tags
  kind: 'web'
  properties: { Application_Type: 'web', DisableLocalAuth: true, WorkspaceResourceId: workspace.id }
}

resource emailGroup 'microsoft.insights/actionGroups@2018-03-01' = if (!empty(alertEmail)) {
  name: names.app
  location: 'global'
  tags: tags
  properties: {
    enabled: true
    groupShortName: 'blobferry'
    emailReceivers: [{ name: 'operator', emailAddress: alertEmail }]
  }
}

var actionGroups = concat(actionGroupIds, empty(alertEmail) ? [] : [resourceId('Microsoft.Insights/actionGroups', emailGroup.name)])

module alerts 'alerts.bicep' = {
  name: '${names.app}-alerts'
  params: {
    names: names
    location: location
    tags: tags
    serviceBus: serviceBus
    insightsId: insights.id
    actionGroups: actionGroups
    lagAlertSeconds: lagAlertSeconds
  }
}

module workbook 'workbook.bicep' = {
  name: '${names.app}-workbook'
  params: { app: names.app, location: location, tags: tags, insightsId: insights.id }
}

output actionGroups string[] = actionGroups
