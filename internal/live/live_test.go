package live

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// With the settings alone, `go test ./...` in a shell that has them would reach the accounts.
var asked = flag.Bool("live", false, "run against the accounts of the settings, as make test-live does")

// runLimit stands in for -test.timeout, which would end the process with the containers in place.
const runLimit = 30 * time.Minute

// run is what the parts of one live test share.
type run struct {
	*accounts
	ctx      context.Context
	table    table
	from, to location.Location // a container in each account
}

func TestMain(m *testing.M) {
	if flag.Parse(); *asked {
		switch _, err := readSettings(os.Getenv); {
		case errors.Is(err, errOff):
			fmt.Printf("The live test is off, and sent no request.\n%s\n", howTo)
			return
		case err != nil:
			fmt.Fprintf(os.Stderr, "The live test cannot start: %v.\n%s\n", err, howTo)
			os.Exit(2)
		}
	}
	m.Run()
}

func TestLive(t *testing.T) {
	if !*asked {
		t.Skip("only make test-live runs this")
	}
	s, err := readSettings(os.Getenv)
	if err != nil {
		t.Fatal(err)
	}
	r := &run{ctx: untilInterrupted(t)}
	if r.accounts, err = open(s); err != nil {
		t.Fatal(err)
	}
	fmt.Printf("From %s to %s, in containers named %s*\n", r.source.Blob, r.destination.Blob, r.prefix)
	// A cleanup runs after a panic too.
	t.Cleanup(func() { r.finish(t) })
	r.begin(t)
	t.Run("assumptions", r.assumptions)
	t.Run("conformance", r.conformance)
	t.Run("job", r.mainJob)
}

// untilInterrupted goes on catching signals after the first, so that a second
// Ctrl-C does not cut the removal short. Ctrl-C also breaks a pipe into tee.
func untilInterrupted(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeoutCause(context.Background(), runLimit, fmt.Errorf("it took over %v", runLimit))
	t.Cleanup(cancel)
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	t.Cleanup(stop)
	quiet := context.AfterFunc(ctx, func() { fmt.Println("Stopping. Wait for the containers to be removed.") })
	t.Cleanup(func() { quiet() })
	return ctx
}

// begin creates the two shared containers, which settles the first assumption.
func (r *run) begin(t *testing.T) {
	version := r.table.add(claim{text: "Service version " + r.version + " is accepted", needs: "every request"})
	create := func(in config.Account) location.Location {
		at, err := r.first(in)
		switch {
		case azure.Code(err) == "InvalidHeaderValue":
			version.verdict, version.note = notHeld, in.Setting+" refuses it; try an earlier one in "+config.SettingVersion
		case err != nil:
			version.note = "no container could be created"
		default:
			return at
		}
		t.Fatalf("Nothing can be tried without a container. A SAS must be an account's, with the resource types c and o.\n%v",
			azure.Classify(err, "creating one in "+in.Setting, "Storage Blob Data Contributor on the account"))
		return at
	}
	r.from, r.to = create(r.source), create(r.destination)
	version.verdict, version.note = held, ""
}

func (r *run) finish(t *testing.T) {
	left := r.removeAll()
	r.table.print(os.Stdout)
	if left != nil {
		t.Errorf("These containers may be left. Delete them yourself:\n%v", left)
	} else {
		fmt.Println("No container is left.")
	}
	if r.ctx.Err() != nil {
		t.Errorf("The run was stopped: %v", context.Cause(r.ctx))
	}
}

func (r *run) pause(delay time.Duration) error {
	select {
	case <-r.ctx.Done():
	case <-time.After(delay):
	}
	return r.ctx.Err()
}
