package e2e_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/handlers/cli"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/servicebus"
	"github.com/blobferry/blobferry/internal/testbed"
)

// world is one test's own containers, queues and proxy. In any text given to it,
// $SRC and $DST are the URLs of its container in the two accounts.
type world struct {
	*testing.T
	*testbed.Proxy
	azurite *testbed.Azurite
	name    string
	env     map[string]string
	vars    []string
	// open opens a queue on the broker under test.
	open func(name string) queue.Queue
}

const (
	quick    = "poll: {max: 1s}\nretry: {min: 1s, max: 1s}\n"
	copyRule = "rules: [{name: copy, from: $SRC/, to: $DST/}]\n"
	allowAll = "allow: {read: [$SRC/, $DST/], write: [$SRC/, $DST/]}\n"
	// large is over the syncLimit of slowly.
	large  = "more than sixteen bytes of content"
	slowly = "syncLimit: 16\n"
)

var worlds atomic.Int64

func newWorld(t *testing.T, configuration string) *world {
	t.Parallel()
	return newWorldOn(t, azurite, configuration)
}

func newWorldOn(t *testing.T, a *testbed.Azurite, configuration string) *world {
	w := &world{T: t, Proxy: a.NewBlobProxy(), azurite: a, name: fmt.Sprintf("test%d", worlds.Add(1))}
	t.Cleanup(w.Close)
	w.vars = []string{"$SRC", w.url("prod/" + w.name), "$DST", w.url("backup/" + w.name)}
	w.env = map[string]string{
		"AzureWebJobsStorage":             a.ConnectionString(testbed.Prod, w.Address),
		"AZURE_STORAGE_CONNECTION_STRING": a.ConnectionString(testbed.Backup, w.Address),
		"BLOBFERRY_QUEUE":                 w.name, "BLOBFERRY_RESULTS_QUEUE": w.name + "-results",
		"AzureWebJobs_servicebus_Disabled": "true",
	}
	w.open = func(name string) queue.Queue { return must(a.Queue(name))(t) }
	w.configure(configuration)
	return w
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func (w *world) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) expand(text string) string { return strings.NewReplacer(w.vars...).Replace(text) }

func (w *world) configure(configuration string) {
	if !strings.Contains(configuration, "poll:") && !strings.Contains(configuration, "retry:") {
		configuration = quick + configuration
	}
	w.env["BLOBFERRY_CONFIG"] = w.expand(configuration)
}

// proxyQueues puts a proxy between blobferry and its Storage Queues.
func (w *world) proxyQueues() *testbed.Proxy {
	queues := w.azurite.NewProxy(w.azurite.QueueAddress)
	w.Cleanup(queues.Close)
	w.env["AzureWebJobsStorage"] = strings.Replace(w.env["AzureWebJobsStorage"], w.azurite.QueueAddress, queues.Address, 1)
	return queues
}

func (w *world) useServiceBus() {
	namespace := must(servicebus.Open(config.ServiceBus{ConnectionString: location.Secret(serviceBus)}, nil))(w)
	w.Cleanup(func() { _ = namespace.Close(context.Background()) })
	opened := map[string]queue.Queue{}
	for _, suffix := range []string{"", "-failed", "-results", "-poison", "-bulk", "-bulk-poison"} {
		opened[w.name+suffix] = namespace.Queue(w.name + suffix)
	}
	w.env["ServiceBusConnection"], w.open = serviceBus, func(name string) queue.Queue { return opened[name] }
	delete(w.env, "AzureWebJobs_servicebus_Disabled")
}

func (w *world) environ() (env []string) {
	for name, value := range w.env {
		env = append(env, name+"="+value)
	}
	return env
}

func (w *world) setenv(pairs []string) {
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		w.env[name] = value
	}
}

func (w *world) until(what string, done func() bool) {
	w.Helper()
	if !testbed.Until(done) {
		w.Fatal("timed out waiting for " + what)
	}
}

// host starts the packaged function.
func (w *world) host() *testbed.Host {
	host := must(testbed.StartHost(testbed.Root("dist/azure"), w.environ(), func(connection, name string) (queue.Queue, error) {
		if connection == config.SettingStorage {
			return w.azurite.Queue(name)
		} else if w.env[connection] == "" {
			return nil, fmt.Errorf("%s is not set", connection)
		}
		return w.open(name), nil
	}))(w)
	w.Cleanup(func() {
		if host.Close(); w.Failed() {
			w.Log(host.Log.String())
		}
	})
	return host
}

// start runs the packaged executable.
func (w *world) start(args ...string) *testbed.Process {
	cmd := exec.Command(testbed.Root("dist/azure/blobferry"), w.expandAll(args)...)
	cmd.Dir = w.TempDir()
	process := must(testbed.Start(cmd, w.environ()...))(w)
	w.Cleanup(process.Kill)
	return process
}

func (w *world) expandAll(args []string) (expanded []string) {
	for _, arg := range args {
		expanded = append(expanded, w.expand(arg))
	}
	return expanded
}

func (w *world) command(ctx context.Context, stdin string, out *testbed.Output, args ...string) int {
	return cli.Run(ctx, cli.Process{
		Version: "test", Args: w.expandAll(args), Env: func(name string) string { return w.env[name] },
		Stdin: strings.NewReader(w.expand(stdin)), Stdout: out, Stderr: out,
	})
}

// run runs a command that must exit with code, and returns what it printed.
func (w *world) run(code int, args ...string) string {
	w.Helper()
	var out testbed.Output
	if got := w.command(w.Context(), "", &out, args...); got != code {
		w.Fatalf("blobferry %q exited with %d, want %d:\n%s", args, got, code, out.String())
	}
	return out.String()
}

// background runs a command until it ends or the test does.
func (w *world) background(args ...string) (out *testbed.Output, wait func() int) {
	out, code := &testbed.Output{}, 0
	done := make(chan struct{})
	go func() {
		defer close(done)
		code = w.command(w.Context(), "", out, args...)
	}()
	wait = func() int { <-done; return code }
	w.Cleanup(func() {
		if wait(); w.Failed() {
			w.Log(out.String())
		}
	})
	return out, wait
}

func (w *world) work(args ...string) *testbed.Output {
	out, _ := w.background(append([]string{"work"}, args...)...)
	return out
}

// copy runs the copy command, and returns its one result.
func (w *world) copy(want job.Outcome, reason string, args ...string) (result job.Result) {
	w.Helper()
	code := map[job.Outcome]int{job.Failed: 1, job.Aborted: 1}[want]
	out := w.run(code, append([]string{"copy", "--json"}, args...)...)
	lines := strings.Split(strings.TrimSpace(out), "\n")
	w.check(json.Unmarshal([]byte(lines[len(lines)-1]), &result))
	w.wantResult(result, want, reason)
	return result
}

func (w *world) send(body string) {
	w.Helper()
	w.check(w.open(w.name).Send(w.Context(), []byte(w.expand(body)), 0))
}

// take receives and acknowledges the next count messages of the queue with this suffix.
func (w *world) take(suffix string, count int) (bodies [][]byte) {
	w.Helper()
	q := w.open(w.name + suffix)
	w.until(fmt.Sprintf("%d messages on %s", count, q.Name()), func() bool {
		for _, d := range must(q.Receive(w.Context(), count-len(bodies), time.Minute))(w) {
			w.check(d.Ack(w.Context()))
			bodies = append(bodies, d.Body)
		}
		return len(bodies) == count
	})
	return bodies
}

func (w *world) results(count int) []job.Result {
	w.Helper()
	results := make([]job.Result, count)
	for i, body := range w.take("-results", count) {
		w.check(json.Unmarshal(body, &results[i]))
	}
	return results
}

// result takes the next result, which must have this outcome and a reason that holds this text.
func (w *world) result(want job.Outcome, reason string) job.Result {
	w.Helper()
	result := w.results(1)[0]
	w.wantResult(result, want, reason)
	return result
}

func (w *world) wantResult(result job.Result, want job.Outcome, reason string) {
	w.Helper()
	if result.Outcome != want || !strings.Contains(result.Reason, reason) {
		w.Fatalf("got %+v, want %s with a reason that holds %q", result, want, reason)
	}
}

func (w *world) failure() events.Failure {
	w.Helper()
	body := w.take("-failed", 1)[0]
	failure, ok := events.DecodeFailure(body)
	if !ok {
		w.Fatalf("not a failed entry: %s", body)
	}
	return failure
}

func (w *world) depth(suffix string) int {
	count, _, err := w.open(w.name + suffix).(queue.Browser).Depth(w.Context())
	if !fault.Has(err, code.QueueMissing) {
		w.check(err)
	}
	return count
}

// drained waits for the work and bulk queues to empty. A follow-up is stored before its
// message is acknowledged, so it cannot look empty while a job is under way.
func (w *world) drained() {
	w.Helper()
	w.until("the queues to drain", func() bool { return w.depth("") == 0 && w.depth("-bulk") == 0 })
}

func (w *world) wantText(text string, parts ...string) {
	w.Helper()
	for _, part := range parts {
		if !strings.Contains(text, w.expand(part)) {
			w.Errorf("missing %q in:\n%s", w.expand(part), text)
		}
	}
}

func equal[T comparable](w *world, what string, got, want T) {
	w.Helper()
	if got != want {
		w.Errorf("%s: got %v, want %v", what, got, want)
	}
}
