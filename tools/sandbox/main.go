// Command sandbox runs Azurite for the manual's walk-throughs, and plays the application and Event Grid.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/blobferry/blobferry/internal/testbed"
)

const usage = `usage: sandbox COMMAND, where a PATH is ACCOUNT/CONTAINER/NAME
  start               run Azurite with the accounts prod and backup, until Ctrl-C; SANDBOX_HOST is where, if not 127.0.0.1
  env                 print the settings to export
  put PATH TEXT       upload a blob and send its event; --tier TIER, --no-event
  rm PATH...          delete blobs and send their events
  scan PATH           send Defender's event that the blob is clean
  ls PATH...          list each blob below, with its tier and text
  queue NAME          create a queue if it is missing, and take its messages`

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, cmp.Or(os.Getenv("SANDBOX_HOST"), "127.0.0.1"))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "sandbox:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, host string) error {
	tier, noEvent := pflag.String("tier", "", "the tier of the blob"), pflag.Bool("no-event", false, "send no event")
	pflag.Usage = func() { fmt.Fprintln(os.Stderr, usage) }
	pflag.Parse()
	azurite, err := testbed.AttachSandbox(host)
	if err != nil {
		return err
	}
	s := sandbox{azurite, *noEvent}
	switch command, count := pflag.Arg(0), pflag.NArg()-1; {
	case command == "start" && count == 0:
		return start(ctx, host)
	case command == "env" && count == 0:
		return s.printEnv()
	case command == "put" && count == 2:
		return s.put(ctx, pflag.Arg(1), pflag.Arg(2), *tier)
	case command == "rm" && count > 0:
		return each(ctx, pflag.Args()[1:], s.remove)
	case command == "scan" && count == 1:
		return each(ctx, pflag.Args()[1:], s.scan)
	case command == "ls" && count > 0:
		return each(ctx, pflag.Args()[1:], s.list)
	case command == "queue" && count == 1:
		return s.drain(ctx, pflag.Arg(1))
	}
	return errors.New(usage)
}

func start(ctx context.Context, host string) error {
	azurite, err := testbed.StartSandbox(host)
	if err != nil {
		return fmt.Errorf("cannot start Azurite; are the ports 10000 to 10002 free? %w", err)
	}
	defer azurite.Kill()
	fmt.Println("Azurite is running, with the accounts prod and backup in memory. Ctrl-C ends it.")
	<-ctx.Done()
	return nil
}

func (s sandbox) printEnv() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	for _, setting := range [][2]string{
		{"AzureWebJobsStorage", s.ConnectionString(testbed.Prod, s.BlobAddress)},
		{"AZURE_STORAGE_CONNECTION_STRING", s.ConnectionString(testbed.Backup, s.BlobAddress)},
		{"PROD", s.origin() + "/" + testbed.Prod}, {"BACKUP", s.origin() + "/" + testbed.Backup},
		{"SANDBOX_HOST", os.Getenv("SANDBOX_HOST")}, {"PATH", filepath.Dir(self) + ":" + os.Getenv("PATH")},
	} {
		fmt.Printf("export %s=%s\n", setting[0], quoted(setting[1]))
	}
	return nil
}
