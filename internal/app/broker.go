package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/servicebus"
	"github.com/blobferry/blobferry/internal/queue/storagequeue"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// The brokers, as --broker spells them.
const (
	StorageQueues = "storage"
	ServiceBus    = "servicebus"
	SQS           = "sqs"
)

// Broker is the queues of one deployment.
type Broker struct {
	Kind         string
	Work, Failed queue.Browser
	Results      queue.Browser // nil when results are not wanted
	// Poison holds messages that were delivered too often without being handled. It is nil where they go to Failed.
	Poison queue.Browser
	// Bulk holds listings and their jobs, and has a BulkPoison as Work has its Poison. An earlier
	// deployment may lack both. They are nil where they can have no name.
	Bulk, BulkPoison queue.Browser
	Close            func(context.Context) error

	storage *storagequeue.Queue // any queue of the Storage Queue account, if there is one
	reply   func(name string) (queue.Sender, error)
}

// openedOnce keeps each queue that open gives, since one may hold a link.
func openedOnce(open func(name string) (queue.Sender, error)) func(string) (queue.Sender, error) {
	var mutex sync.Mutex
	opened := map[string]queue.Sender{}
	return func(name string) (queue.Sender, error) {
		mutex.Lock()
		defer mutex.Unlock()
		if opened[name] == nil {
			q, err := open(name)
			if err != nil {
				return nil, fault.Or(code.NotConfigured, err)
			}
			opened[name] = q
		}
		return opened[name], nil
	}
}

// Outlets is where the pipeline sends.
func (b *Broker) Outlets() queue.Outlets {
	out := queue.Outlets{Work: b.Work, Bulk: b.Bulk, Failed: b.Failed, Results: b.Results, Reply: b.reply}
	if b.storage != nil {
		out.Reports = func(watcher string) queue.Sender { return b.storage.Sibling(pipeline.WatchQueuePrefix + watcher) }
	}
	return out
}

// Queues lists the queues in use.
func (b *Broker) Queues() []queue.Browser {
	return present(b.Work, b.Failed, b.Results, b.Poison, b.Bulk, b.BulkPoison)
}

// GivenUp lists the queues that hold what is no longer being worked on.
func (b *Broker) GivenUp() []queue.Browser { return present(b.Failed, b.Poison, b.BulkPoison) }

// DropMissingBulk forgets the bulk queues if the deployment has none, or none that may be used, and returns why.
// Any other fault is left for the next use to meet.
func (b *Broker) DropMissingBulk(ctx context.Context) (why error) {
	if b.Bulk == nil {
		return nil
	}
	if q, ok := b.Bulk.(*storagequeue.Queue); ok {
		why = q.Find(ctx)
	} else {
		_, _, why = b.Bulk.Depth(ctx)
	}
	if !fault.Refused(why) {
		return nil
	}
	b.Bulk, b.BulkPoison = nil, nil
	return why
}

func present(queues ...queue.Browser) []queue.Browser {
	return slices.DeleteFunc(queues, func(q queue.Browser) bool { return q == nil })
}

// Create makes the Storage Queues that are missing. The others are made by their first message.
func (b *Broker) Create(ctx context.Context) error {
	for _, q := range present(b.Work, b.Failed, b.Results, b.Bulk) {
		if q, ok := q.(*storagequeue.Queue); ok {
			if err := q.Create(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// ConfiguredBrokers lists the brokers that the settings name. If they name none it is
// Storage, whose error on opening says what to set.
func ConfiguredBrokers(s config.Settings) []string {
	switch {
	case strings.Contains(s.Queue, "://"):
		return []string{SQS}
	case !s.ServiceBus.IsSet():
		return []string{StorageQueues}
	case s.QueueAccount.Queue == "":
		return []string{ServiceBus}
	}
	return []string{StorageQueues, ServiceBus}
}

// OpenBroker makes the clients, without a request. An empty kind is the first configured.
func OpenBroker(s config.Settings, kind string) (*Broker, error) {
	switch cmp.Or(kind, ConfiguredBrokers(s)[0]) {
	case StorageQueues:
		return openStorage(s)
	case ServiceBus:
		return openServiceBus(s)
	case SQS:
		cloud, err := loadAWS()
		if err != nil {
			return nil, err
		}
		return OpenSQS(s, cloud)
	}
	return nil, fmt.Errorf("the broker must be %s, %s or %s", StorageQueues, ServiceBus, SQS)
}

const maxQueueName = 63

var queueName = regexp.MustCompile(`^[a-z0-9]+(-[a-z0-9]+)*$`)

func openStorage(s config.Settings) (*Broker, error) {
	if s.QueueAccount.Queue == "" {
		return nil, fmt.Errorf("no Storage Queue account: set %s to a connection string with a queue endpoint (UseDevelopmentStorage=true for Azurite), or set %[1]s__accountName", config.SettingStorage)
	}
	credential := azure.NewCredential(s.QueueIdentity)
	var failure error
	openNamed := func(setting, name string) (*storagequeue.Queue, error) {
		q, err := storagequeue.Open(s.QueueAccount, credential, s.ServiceVersion, name)
		if len(name) < 3 || len(name) > maxQueueName || !queueName.MatchString(name) {
			err = fmt.Errorf("%s: %q is not a queue name: use 3 to 63 lower-case letters, digits and single hyphens", setting, name)
		}
		return q, err
	}
	open := func(setting, name string) queue.Browser {
		q, err := openNamed(setting, name)
		if failure == nil {
			failure = err
		}
		return q
	}
	b := &Broker{
		Kind: StorageQueues, Work: open(config.SettingQueue, s.Queue), Failed: open(config.SettingQueue, s.FailedQueue()),
		Poison: open(config.SettingQueue, s.Queue+config.PoisonSuffix), Close: func(context.Context) error { return nil },
		reply: openedOnce(func(name string) (queue.Sender, error) { return openNamed("allow.reply", name) }),
	}
	if s.ResultsQueue != "" {
		b.Results = open(config.SettingResultsQueue, s.ResultsQueue)
	}
	if bulk := s.BulkQueue(); bulk != "" && len(bulk+config.PoisonSuffix) <= maxQueueName {
		b.Bulk, b.BulkPoison = open(config.SettingQueue, bulk), open(config.SettingQueue, bulk+config.PoisonSuffix)
	}
	b.storage, _ = b.Work.(*storagequeue.Queue)
	return b, failure
}

func openServiceBus(s config.Settings) (*Broker, error) {
	if !s.ServiceBus.IsSet() {
		return nil, errors.New("no Service Bus namespace: set " + config.SettingServiceBus + " or " + config.SettingServiceBus + "__fullyQualifiedNamespace")
	}
	namespace, err := servicebus.Open(s.ServiceBus, azure.NewCredential(s.ServiceBus.Identity))
	if err != nil {
		return nil, err
	}
	b := &Broker{
		Kind: ServiceBus, Work: namespace.Queue(s.Queue), Failed: namespace.Queue(s.FailedQueue()),
		Poison: namespace.DeadLetters(s.Queue), Close: namespace.Close,
		reply: openedOnce(func(name string) (queue.Sender, error) { return namespace.Queue(name), nil }),
	}
	if s.ResultsQueue != "" {
		b.Results = namespace.Queue(s.ResultsQueue)
	}
	if bulk := s.BulkQueue(); bulk != "" {
		b.Bulk, b.BulkPoison = namespace.Queue(bulk), namespace.DeadLetters(bulk)
	}
	if s.QueueAccount.Queue != "" {
		b.storage, err = storagequeue.Open(s.QueueAccount, azure.NewCredential(s.QueueIdentity), s.ServiceVersion, config.DefaultQueue)
	}
	return b, err
}
