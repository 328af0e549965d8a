package config

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/location"
)

// The names of the settings, which the templates and function.json files share.
const (
	SettingConfig       = "BLOBFERRY_CONFIG"
	SettingQueue        = "BLOBFERRY_QUEUE"
	SettingResultsQueue = "BLOBFERRY_RESULTS_QUEUE"
	SettingLogLevel     = "BLOBFERRY_LOG_LEVEL"
	SettingVersion      = "BLOBFERRY_SERVICE_VERSION"
	SettingStorage      = "AzureWebJobsStorage"
	SettingServiceBus   = "ServiceBusConnection"
	SettingConnection   = "AZURE_STORAGE_CONNECTION_STRING"
	SettingPort         = "FUNCTIONS_CUSTOMHANDLER_PORT"
)

// Queue names, and the suffixes of the queues that go with a work queue.
const (
	DefaultQueue = "blobferry"
	BulkSuffix   = "-bulk"
	FailedSuffix = "-failed"
	PoisonSuffix = "-poison"
)

// The versions of the storage service's protocol.
const (
	DefaultServiceVersion = "2026-04-06"
	// oldestServiceVersion is the first whose signatures have today's form.
	oldestServiceVersion = "2020-12-06"
)

// Env looks up a setting, like os.Getenv.
type Env func(name string) string

func (env Env) get(name string) string { return strings.TrimSpace(env(name)) }

// Identity chooses the Entra ID credential.
type Identity struct {
	Managed            bool
	ClientID, TenantID string
}

// ServiceBus is a namespace, by connection string or by name. The zero value is none.
type ServiceBus struct {
	ConnectionString location.Secret
	Namespace        string
	Identity         Identity
}

// IsSet reports whether the deployment uses Service Bus.
func (s ServiceBus) IsSet() bool { return s.ConnectionString != "" || s.Namespace != "" }

// Settings is what the environment says.
type Settings struct {
	Queue, ResultsQueue string
	LogLevel            string
	Port                string
	ServiceVersion      string
	QueueAccount        Account // its Queue is empty when there is none
	QueueIdentity       Identity
	ServiceBus          ServiceBus
	Identity            Identity // for blobs and files
	// CheckpointEndpoint is the QueueAccount's blob service where that is reached by identity. No job may use it.
	CheckpointEndpoint string
}

// FailedQueue is where jobs that are given up go.
func (s Settings) FailedQueue() string { return s.Queue + FailedSuffix }

// BulkQueue is where listings and their jobs go. It is "" where an earlier deployment has that name for its results.
func (s Settings) BulkQueue() string {
	if s.ResultsQueue == s.Queue+BulkSuffix {
		return ""
	}
	return s.Queue + BulkSuffix
}

func readSettings(env Env) (Settings, error) {
	base := Identity{
		Managed:  env.get("IDENTITY_ENDPOINT") != "",
		ClientID: env.get("AZURE_CLIENT_ID"), TenantID: env.get("AZURE_TENANT_ID"),
	}
	s := Settings{
		Queue: cmp.Or(env.get(SettingQueue), DefaultQueue), ResultsQueue: env.get(SettingResultsQueue),
		LogLevel: strings.ToLower(cmp.Or(env.get(SettingLogLevel), "info")), Port: env.get(SettingPort),
		ServiceVersion: cmp.Or(env.get(SettingVersion), DefaultServiceVersion),
		QueueIdentity:  identityOf(env, SettingStorage, base),
		ServiceBus: ServiceBus{
			ConnectionString: location.Secret(env.get(SettingServiceBus)),
			Namespace:        env.get(SettingServiceBus + "__fullyQualifiedNamespace"),
			Identity:         identityOf(env, SettingServiceBus, base),
		},
	}
	s.Identity = base
	if base.ClientID == "" {
		s.Identity = s.QueueIdentity
	}
	if s.ResultsQueue == s.Queue || s.ResultsQueue == s.FailedQueue() || s.ResultsQueue == s.Queue+PoisonSuffix {
		return s, fmt.Errorf("%s must differ from the work queue and its failed and poison queues", SettingResultsQueue)
	}
	_, err := time.Parse(time.DateOnly, s.ServiceVersion)
	if err != nil || s.ServiceVersion < oldestServiceVersion {
		return s, fmt.Errorf("%s must be a storage service version such as %s, and %s or later", SettingVersion, DefaultServiceVersion, oldestServiceVersion)
	}
	s.QueueAccount, err = readQueueAccount(env)
	s.CheckpointEndpoint = readCheckpointEndpoint(env, s.QueueAccount)
	return s, err
}

func identityOf(env Env, setting string, identity Identity) Identity {
	identity.Managed = identity.Managed || strings.EqualFold(env.get(setting+"__credential"), "managedidentity")
	identity.ClientID = cmp.Or(env.get(setting+"__clientId"), identity.ClientID)
	return identity
}

// readQueueAccount follows the Functions host: a plain setting wins over the identity forms.
func readQueueAccount(env Env) (Account, error) {
	uri, name := env.get(SettingStorage+"__queueServiceUri"), strings.ToLower(env.get(SettingStorage+"__accountName"))
	switch text := env.get(SettingStorage); {
	case text != "":
		return parseAccount(SettingStorage, text)
	case uri != "" && !strings.HasPrefix(strings.ToLower(uri), "https://"):
		return Account{}, errors.New(SettingStorage + "__queueServiceUri must use https: Entra ID tokens go nowhere else")
	case strings.ContainsAny(uri, "?@"):
		return Account{}, errors.New(SettingStorage + "__queueServiceUri must be a plain URL; a SAS goes in a connection string")
	case name != "" && !accountName.MatchString(name):
		return Account{}, errors.New(SettingStorage + "__accountName must be the account's name alone, in letters and digits")
	case uri != "":
		return Account{Setting: SettingStorage, Name: name, Queue: strings.TrimRight(uri, "/")}, nil
	case name != "":
		return Account{Setting: SettingStorage, Name: name, Queue: "https://" + name + ".queue.core.windows.net"}, nil
	}
	return Account{}, nil
}
