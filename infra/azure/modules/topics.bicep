// Each watched source's topic, and its rights to deliver to the deployment.
import { watchedSource } from 'accounts.bicep'
import { ownNames } from 'names.bicep'
import { role } from 'role-ids.bicep'

param names ownNames
param tags object
param serviceBus bool
param watched watchedSource[]
param found string[]

var grants = [
  { role: role.queueSender, on: 'account', name: names.storage, when: !serviceBus }
  { role: role.serviceBusSender, on: 'namespaceQueue', name: names.app, child: names.queue, when: serviceBus }
  { role: role.blobContributor, on: 'account', name: names.deadLetterStorage }
]

// An account has at most one system topic, in its own group and region.
module topics 'topic.bicep' = [
  for (source, i) in watched: {
    name: '${names.app}-topic-${i}'
    scope: resourceGroup(split(source.id, '/')[2], split(source.id, '/')[4])
    params: {
      name: source.topic
      exists: source.topicExists
      isCustom: source.ofScans
      accountId: source.id
      location: source.ofScans ? '' : reference(source.id, '2025-08-01', 'Full').location
      tags: tags
    }
  }
]

module assignments 'assignments.bicep' = [
  for (source, i) in watched: {
    name: '${names.app}-topic-roles-${i}'
    params: { services: [topics[i].outputs.principalId], others: [], grants: grants, found: found }
    dependsOn: [topics]
  }
]
