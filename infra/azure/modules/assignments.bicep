// Gives each principal each grant, in one resource group.
// It declares no types: with them, Resource Manager would read each existing resource, and refuse one that is named twice.

@description('Object IDs of managed identities.')
param services array

@description('Object IDs of any kind.')
param others array

@description('''
Each has a role and the resource that it is on: a key of paths, its name and, for a container or a queue, the child's.
One whose when is false is left out.''')
param grants array

@description('Assignments that exist under other names.')
param found array

var paths = {
  account: 'Microsoft.Storage/storageAccounts/{0}'
  container: 'Microsoft.Storage/storageAccounts/{0}/blobServices/default/containers/{1}'
  queue: 'Microsoft.Storage/storageAccounts/{0}/queueServices/default/queues/{1}'
  insights: 'Microsoft.Insights/components/{0}'
  namespace: 'Microsoft.ServiceBus/namespaces/{0}'
  namespaceQueue: 'Microsoft.ServiceBus/namespaces/{0}/queues/{1}'
}

var principals = union(services, map(others, id => toLower(id)))
var needed = map(filter(grants, g => g.?when ?? true), g => { ...g, path: format(paths[g.on], g.name, g.?child ?? '') })
var wanted = flatten(map(principals, principal => map(needed, g => { ...g, principal: principal })))
var missing = filter(wanted, g => !contains(found, toLower('${g.principal} ${resourceGroup().id}/providers/${g.path} ${g.role}')))

var assignments = map(missing, g => {
  ...g
  // It holds the principal, so that an identity that is made again gets new ones. Deployments hold these names.
  id: g.on == 'container' ? guid(g.principal, format(paths.account, g.name), g.child, g.role) : guid(g.principal, g.path, g.role)
  properties: {
    principalId: g.principal
    // The type saves a new identity the wait until the directory has it.
    principalType: contains(services, g.principal) ? 'ServicePrincipal' : null
    roleDefinitionId: subscriptionResourceId('Microsoft.Authorization/roleDefinitions', g.role)
  }
})

// An assignment's scope is a resource of one type, so each type has a loop.

var onAccounts = filter(assignments, a => a.on == 'account')

resource accounts 'Microsoft.Storage/storageAccounts@2023-01-01' existing = [
  for a in onAccounts: { name: a.name }
]

resource accountRoles 'Microsoft.Authorization/roleAssignments@2022-04-01' = [
  for (a, i) in onAccounts: { scope: accounts[i], name: a.id, properties: a.properties }
]

var onContainers = filter(assignments, a => a.on == 'container')

resource containers 'Microsoft.Storage/storageAccounts/blobServices/containers@2023-01-01' existing = [
  for a in onContainers: { name: '${a.name}/default/${a.child}' }
]

resource containerRoles 'Microsoft.Authorization/roleAssignments@2022-04-01' = [
  for (a, i) in onContainers: { scope: containers[i], name: a.id, properties: a.properties }
]

var onQueues = filter(assignments, a => a.on == 'queue')

resource queues 'Microsoft.Storage/storageAccounts/queueServices/queues@2023-01-01' existing = [
  for a in onQueues: { name: '${a.name}/default/${a.child}' }
]

resource queueRoles 'Microsoft.Authorization/roleAssignments@2022-04-01' = [
  for (a, i) in onQueues: { scope: queues[i], name: a.id, properties: a.properties }
]

var onInsights = filter(assignments, a => a.on == 'insights')

resource components 'Microsoft.Insights/components@2020-02-02' existing = [
  for a in onInsights: { name: a.name }
]

resource insightsRoles 'Microsoft.Authorization/roleAssignments@2022-04-01' = [
  for (a, i) in onInsights: { scope: components[i], name: a.id, properties: a.properties }
]

var onNamespaces = filter(assignments, a => a.on == 'namespace')

resource namespaces 'Microsoft.ServiceBus/namespaces@2021-11-01' existing = [
  for a in onNamespaces: { name: a.name }
]

resource namespaceRoles 'Microsoft.Authorization/roleAssignments@2022-04-01' = [
  for (a, i) in onNamespaces: { scope: namespaces[i], name: a.id, properties: a.properties }
]

var onNamespaceQueues = filter(assignments, a => a.on == 'namespaceQueue')

resource namespaceQueues 'Microsoft.ServiceBus/namespaces/queues@2021-11-01' existing = [
  for a in onNamespaceQueues: { name: '${a.name}/${a.child}' }
]

resource namespaceQueueRoles 'Microsoft.Authorization/roleAssignments@2022-04-01' = [
  for (a, i) in onNamespaceQueues: { scope: namespaceQueues[i], name: a.id, properties: a.properties }
]
