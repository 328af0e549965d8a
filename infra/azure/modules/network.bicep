// How the deployment's own resources are reached, and how the app reaches the accounts.

@export()
@description('The properties of an account that keeps its public endpoint, and takes only Entra ID over TLS.')
var keylessAccount = {
  allowSharedKeyAccess: false
  allowBlobPublicAccess: false
  defaultToOAuthAuthentication: true
  minimumTlsVersion: 'TLS1_2'
  supportsHttpsTrafficOnly: true
}

@export()
var minimumTls = '1.2'

@export()
var keylessNamespace = { disableLocalAuth: true, minimumTlsVersion: minimumTls }

@export()
@description('Where the app\'s requests to the accounts come from. With none, they come from Azure\'s own addresses.')
func appSubnet(subnetId string) string? => empty(subnetId) ? null : subnetId
