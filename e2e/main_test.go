// Package e2e_test runs blobferry against Azurite and the other emulators. The
// host, worker-process and Lambda tests run the executables of dist/, which every run
// builds anew; the rest run the same commands in this process, where the race detector
// can watch.
package e2e_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
)

var (
	azurite    *testbed.Azurite
	serviceBus string // its connection string
	sqsServer  *testbed.Server
)

const serviceBusLock = 2 * time.Second

func TestMain(m *testing.M) {
	code, err := run(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, "the tests did not start:", err)
		code = 1
	}
	os.Exit(code)
}

func run(m *testing.M) (int, error) {
	if err := refuseCaching(); err != nil {
		return 0, err
	}
	lock, err := lockPackages()
	if err != nil {
		return 0, err
	}
	defer lock.Close()
	if err := build("e2e-programs"); err != nil {
		return 0, err
	}
	azurite, err = testbed.StartAzurite(nil)
	if err != nil {
		return 0, err
	}
	defer azurite.Kill()
	var broker *testbed.Server
	broker, serviceBus, err = testbed.StartServiceBus(serviceBusLock)
	if err != nil {
		return 0, err
	}
	defer broker.Kill()
	sqsServer, err = testbed.StartSQS()
	if err != nil {
		return 0, err
	}
	defer sqsServer.Kill()
	return m.Run(), nil
}
