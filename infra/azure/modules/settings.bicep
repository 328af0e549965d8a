// The app's settings. Each deployment replaces them all.
import { ownNames } from 'names.bicep'

param names ownNames
param serviceBus bool
param clientId string
@secure()
param appSettings object

resource insights 'Microsoft.Insights/components@2020-02-02' existing = {
  name: names.app
}

var storage = {
  BLOBFERRY_QUEUE: names.queue
  AZURE_CLIENT_ID: clientId
  AzureWebJobsStorage__accountName: names.storage
  AzureWebJobsStorage__credential: 'managedidentity'
  AzureWebJobsStorage__clientId: clientId
}

var results = empty(names.resultsQueue) ? {} : { BLOBFERRY_RESULTS_QUEUE: names.resultsQueue }

var withServiceBus = {
  ServiceBusConnection__fullyQualifiedNamespace: '${names.app}.servicebus.windows.net'
  ServiceBusConnection__credential: 'managedidentity'
  ServiceBusConnection__clientId: clientId
}

// A Service Bus trigger with no connection would log errors.
var broker = serviceBus ? withServiceBus : { AzureWebJobs_servicebus_Disabled: 'true', AzureWebJobs_servicebusbulk_Disabled: 'true' }

var bulk = empty(names.bulkQueue) ? { AzureWebJobs_bulk_Disabled: 'true', AzureWebJobs_servicebusbulk_Disabled: 'true' } : {}

#disable-next-line BCP081
resource settings 'Microsoft.Web/sites/config@2024-11-01' = {
  name: '${names.app}/appsettings'
  properties: union(appSettings, storage, results, broker, bulk, {
    APPLICATIONINSIGHTS_CONNECTION_STRING: insights.properties.ConnectionString
    APPLICATIONINSIGHTS_AUTHENTICATION_STRING: 'Authorization=AAD;ClientId=${clientId}'
  })
}
