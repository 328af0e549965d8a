// Who gets which role. topics.bicep gives the topics theirs.
import { account } from 'accounts.bicep'
import { ownNames } from 'names.bicep'
import { role } from 'role-ids.bicep'

param names ownNames
param serviceBus bool
param appId string
param operators string[]
param producers string[]
param accounts account[]
param found string[]

// The first three are for the Functions host. Its scaler reads a Service Bus queue's length as an owner.
var appGrants = [
  { role: role.blobOwner, on: 'account', name: names.storage }
  { role: role.queueContributor, on: 'account', name: names.storage }
  { role: role.tableContributor, on: 'account', name: names.storage }
  { role: role.metricsPublisher, on: 'insights', name: names.app }
  { role: role.serviceBusOwner, on: 'namespace', name: names.app, when: serviceBus }
]

var operatorGrants = [
  { role: role.queueContributor, on: 'account', name: names.storage }
  { role: role.blobContributor, on: 'container', name: names.storage, child: names.checkpointContainer }
  { role: role.blobContributor, on: 'container', name: names.storage, child: names.runContainer }
  { role: role.blobReader, on: 'account', name: names.deadLetterStorage }
  { role: role.serviceBusSender, on: 'namespace', name: names.app, when: serviceBus }
  { role: role.serviceBusReceiver, on: 'namespace', name: names.app, when: serviceBus }
]

var producerGrants = [
  { role: role.queueSender, on: 'queue', name: names.storage, child: names.queue }
  { role: role.serviceBusSender, on: 'namespaceQueue', name: names.app, child: names.queue, when: serviceBus }
  ...map(names.replyQueues, queue => { role: role.queueProcessor, on: 'queue', name: names.storage, child: queue })
  ...map(names.replyQueues, queue => { role: role.serviceBusReceiver, on: 'namespaceQueue', name: names.app, child: queue, when: serviceBus })
]

var feed = '$blobchangefeed'

var accountRoles = map(accounts, a => {
  ...a
  name: split(a.id, '/')[8]
  // Owner is the one built-in role with tag access.
  blobRole: a.tags ? role.blobOwner : a.write ? role.blobContributor : role.blobReader
  fileRole: a.write ? role.filePrivilegedContributor : role.filePrivilegedReader
  whole: empty(a.containers)
})

// Signing a source's SAS takes a role on the whole account, which is what the delegators are.
var inAccounts = map(accountRoles, a => {
  group: a.id
  services: [appId]
  others: operators
  grants: [
    ...map(a.containers, container => { role: a.blobRole, on: 'container', name: a.name, child: container })
    { role: a.blobRole, on: 'account', name: a.name, when: a.whole }
    { role: role.blobDelegator, on: 'account', name: a.name, when: a.signs && !a.whole }
    { role: role.blobReader, on: 'container', name: a.name, child: feed, when: a.changeFeed && !a.whole && !contains(a.containers, feed) }
    { role: a.fileRole, on: 'account', name: a.name, when: a.files }
    { role: role.fileDelegator, on: 'account', name: a.name, when: a.isSource && a.files }
  ]
})

var inOwnGroup = [
  { group: resourceGroup().id, services: [appId], others: [], grants: appGrants }
  { group: resourceGroup().id, services: [], others: operators, grants: operatorGrants }
  { group: resourceGroup().id, services: [], others: producers, grants: producerGrants }
]

var all = filter(concat(inOwnGroup, inAccounts), grantees => !empty(concat(grantees.services, grantees.others)))

// One at a time, because an account that is both source and destination can be given one role twice.
@batchSize(1)
module assignments 'assignments.bicep' = [
  for (grantees, i) in all: {
    name: '${names.app}-roles-${i}'
    scope: resourceGroup(split(grantees.group, '/')[2], split(grantees.group, '/')[4])
    params: { services: grantees.services, others: grantees.others, grants: grantees.grants, found: found }
  }
]
