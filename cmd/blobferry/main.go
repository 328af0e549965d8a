// Command blobferry is the command line, the queue worker and the Azure
// Functions custom handler.
package main

import (
	"cmp"
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/blobferry/blobferry/handlers/cli"
)

func main() {
	// So little stays alive that collecting early costs hardly any time, and saves several MiB.
	switch {
	case os.Getenv("GOGC") != "":
	case slices.Equal(os.Args[1:], []string{"serve"}): // a function's memory is paid for anyway
		debug.SetGCPercent(50)
	default:
		debug.SetGCPercent(33)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(cli.Run(ctx, cli.Process{
		Version: cmp.Or(version, recordedVersion(debug.ReadBuildInfo())),
		Args:    os.Args[1:], Env: os.Getenv, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
	}))
}
