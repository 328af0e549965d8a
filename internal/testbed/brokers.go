package testbed

import (
	"fmt"
	"net"
	"time"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/queue/storagequeue"
)

// Queue opens one of the Prod account's queues.
func (a *Azurite) Queue(name string) (*storagequeue.Queue, error) {
	account := config.Account{Name: Prod, Key: location.Secret(Key(Prod)), Queue: a.Scheme() + "://" + a.QueueAddress + "/" + Prod}
	return storagequeue.Open(account, nil, config.DefaultServiceVersion, name)
}

// Server is an emulator and where it listens.
type Server struct {
	*Process
	Address string
}

func startServer(script string, args ...string) (*Server, error) {
	process, err := startNode(nil, script, args...)
	if err != nil {
		return nil, err
	}
	address, err := process.Await(`listening at (\S+)\s`)
	return &Server{process, address}, err
}

// ServiceBusKey is the key in every ServiceBus connection string.
const ServiceBusKey = "planted-service-bus-key"

// StartServiceBus starts a small broker with duplicate detection, on which every queue exists.
func StartServiceBus(lock time.Duration) (server *Server, connectionString string, err error) {
	if server, err = startServer("servicebus.js", fmt.Sprint(lock.Milliseconds())); err != nil {
		return nil, "", err
	}
	return server, "Endpoint=sb://" + server.Address + ";SharedAccessKeyName=test;SharedAccessKey=" + ServiceBusKey + ";UseDevelopmentEmulator=true", nil
}

// StartSQS starts an SQS emulator.
func StartSQS() (*Server, error) {
	_, port, _ := net.SplitHostPort(FreeAddress())
	return startServer("sqs.js", port)
}
