package e2e_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/lease"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"
	"github.com/creack/pty"

	"github.com/blobferry/blobferry/handlers/cli"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

func TestIfSourceNewerSeesAChangeInTheSecondOfACommit(t *testing.T) {
	w := newWorld(t, "rules: [{name: newer, from: $SRC/, to: $DST/, method: blocks, overwrite: ifSourceNewer}]")
	w.put(w.src("a"), "first")
	w.run(0, "copy", "$SRC/a", "$DST/a", "--method", "blocks")
	w.showHeader(w.dst("a"), "Last-Modified", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
	w.work()
	w.announce(w.put(w.src("a"), "the second"))
	w.wantCode(job.Copied, code.Copied)
	w.wantBlob(w.dst("a"), "the second")
}

func TestEveryBlobThatWasMovedIsPrintedAfterCtrlC(t *testing.T) {
	w := newWorld(t, "")
	for i := range 20 {
		w.put(w.src(strconv.Itoa(i)), "x")
	}
	deleting, answer := make(chan struct{}, 20), make(chan struct{})
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if r.Method == http.MethodDelete {
			deleting <- struct{}{}
			<-answer
		}
		return response
	})
	command := w.start("copy", "-r", "$SRC/", "$DST/", "--delete-source", "--json", "--concurrency", "4")
	for range 4 {
		<-deleting
	}
	w.check(command.Cmd.Process.Signal(os.Interrupt))
	time.Sleep(time.Second) // a command that did not wait for the answers would end by now
	close(answer)
	equal(w, "exit code", command.Wait(), 130)
	gone := 0
	for i := range 20 {
		if azurite.ETag(w.src(strconv.Itoa(i))) == "" {
			gone++
		}
	}
	equal(w, "sources deleted", gone, 4)
	equal(w, "moves printed", strings.Count(command.Stdout.String(), `"sourceDeleted":true`), gone)
	w.wantText(command.Stdout.String(), `"code":"interrupted"`)
}

func TestATerminalIsAskedBeforeAWholeAccountIsMoved(t *testing.T) {
	t.Parallel()
	own := must(testbed.StartAzurite(nil))(t)
	t.Cleanup(own.Kill)
	w := newWorldOn(t, own, "")
	w.put(w.src("a"), "x")
	args := []string{"copy", "-r", w.url("prod/"), w.url("backup/"), "--delete-source"}
	keyboard, terminal, err := pty.Open()
	w.check(err)
	defer keyboard.Close()
	defer terminal.Close()
	must(keyboard.WriteString("n\n"))(t)
	var out testbed.Output
	exit := cli.Run(w.Context(), cli.Process{Args: args, Env: func(name string) string { return w.env[name] }, Stdin: terminal, Stdout: &out, Stderr: &out})
	equal(w, "exit code", exit, 1)
	w.wantText(out.String(), "Go on with every container? [y/N]")
	w.wantBlob(w.src("a"), "x")

	first, _, _ := strings.Cut(w.run(0, args...), "\n") // a script goes on
	w.wantText(first, "the whole account "+w.url("prod/")+" is meant")
	w.wantNoBlob(w.src("a"))
}

func TestLongWorkShowsOneLineOnATerminalAndClearsIt(t *testing.T) {
	w := newWorld(t, "rules: [{name: r, from: $SRC/, to: $DST/, olderThan: 90d}]")
	w.put(w.src("a"), "x")
	w.work()
	for command, label := range map[string]string{"copy -r $SRC/ $DST/": " of 1 blobs", "verify r": "names compared", "backfill r --wait": "[0s]"} {
		screen, terminal, err := pty.Open()
		w.check(err)
		cli.Run(w.Context(), cli.Process{Args: strings.Fields(w.expand(command)), Env: func(name string) string { return w.env[name] }, Stdout: terminal, Stderr: terminal})
		w.check(terminal.Close())
		shown, _ := io.ReadAll(screen) // it ends with an error, since the terminal is closed
		w.check(screen.Close())
		if !regexp.MustCompile(regexp.QuoteMeta(label) + `[^\n]*\r\x1b\[K\w`).Match(shown) {
			t.Errorf("%s shows %q", command, shown)
		}
	}
	w.wantText(w.run(0, "explain", "$SRC/a"), "olderThan: 90d")
}

func TestCausesWithDifferentRemediesHaveDifferentCodes(t *testing.T) {
	w := newWorld(t, "")
	w.put(w.src("a"), "x")
	w.put(w.dst("leased"), "old")
	must(must(lease.NewBlobClient(azurite.Blob(w.dst("leased")), nil))(t).AcquireLease(w.Context(), -1, nil))(t)
	parent, _ := azurite.Container(w.src(""))
	_, expired, _ := strings.Cut(must(parent.GetSASURL(sas.ContainerPermissions{Read: true}, time.Now().Add(-time.Hour), nil))(t), "?")
	w.copy(job.Copied, "", "$SRC/a", "$DST/a")
	for _, c := range []struct {
		outcome job.Outcome
		code    code.Code
		args    []string
	}{
		{job.Skipped, code.UpToDate, []string{"$SRC/a", "$DST/a"}},
		{job.Skipped, code.SourceConditionNotMet, []string{"$SRC/a", "$DST/a", "--source-if-match", "0x1"}},
		{job.Skipped, code.DestinationConditionNotMet, []string{"$SRC/a", "$DST/a", "--if-none-match", "*"}},
		{job.Skipped, code.FilteredOut, []string{"$SRC/a", "$DST/b", "--min-size", "2"}},
		{job.Skipped, code.DestinationExists, []string{"$SRC/a", "$DST/leased", "--overwrite", "never"}},
		{job.Failed, code.Leased, []string{"$SRC/a", "$DST/leased"}},
		{job.Failed, code.NotLeased, []string{"$SRC/a", "$DST/a", "--overwrite", "always", "--lease-id", "11111111-1111-1111-1111-111111111111"}},
		{job.Failed, code.CredentialExpired, []string{"$SRC/a?" + expired, "$DST/b"}},
		{job.Failed, code.SASLacksPermission, []string{"$SRC/a?" + w.containerSAS(w.src(""), sas.ContainerPermissions{List: true}), "$DST/b"}},
		{job.Failed, code.SourceMissing, []string{"$SRC/missing", "$DST/b"}},
		{job.Failed, code.ContainerMissing, []string{"$SRC-missing/a", "$DST/b"}},
	} {
		equal(w, fmt.Sprint(c.args[2:]), w.copy(c.outcome, "", c.args...).Code, c.code)
	}

	w.configure(allowAll)
	log := w.work()
	for message, want := range map[string]code.Code{
		`not a message`: code.InvalidMessage, `{"source": "$SRC/a", "destination": "$DST/a", "teir": "Hot"}`: code.InvalidRequest,
		`{"source": "$SRC-other/a", "destination": "$DST/a"}`: code.NotAllowed, `{"rule": "none", "recursive": true}`: code.UnknownRule,
	} {
		w.send(message)
		w.wantCode(job.Failed, want)
		w.wantText(w.run(0, "failed", "list", "--json"), `"code":"`+string(want)+`"`)
		w.until("the log line", func() bool { return strings.Contains(log.String(), `"outcome":"failed","code":"`+string(want)+`"`) })
	}
}
