package e2e_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/lease"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/blobferry/blobferry/handlers/cli"
	"github.com/blobferry/blobferry/internal/testbed"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
)

// TestScripts runs the command line as a terminal would. In a script and in what it
// sees, SRC and DST stand for the URLs of two containers, NAME for their name, every duration is 1s, and a time is TIME.
//
//	blobferry ARGS...      runs a command; with ! it must fail
//	exit CODE              was its exit code
//	prints, warns LINE...  were all of its standard output but for an estimate, or of its standard error
//	put URL [TEXT]         uploads a blob, whose text is by default its name
//	holds PREFIX NAME...   are all the blobs there; NAME=TEXT checks the text too
//	set URL WHAT [VALUE]   gives a blob a tag, metadata, a tier or a lease
//	has URL WHAT VALUE     checks its tags, metadata or tier
//	remove URL...          deletes blobs
//	sas NAME URL RIGHTS    sets $NAME to a SAS for a container
//	config FILE            makes that file the configuration
//	work                   runs a worker until the queue is empty, and prints its log
//	worker [stop]          starts one in the background, or stops it
//	feed on | TYPE NAME... turns the source's change feed on, or records changes in it; one script may
func TestScripts(t *testing.T) {
	t.Parallel()
	commands := map[string]func(*testscript.TestScript, bool, []string){}
	for name, run := range map[string]func(*script, []string){
		"exit": (*script).exit, "put": (*script).upload, "holds": (*script).holds, "set": (*script).set, "has": (*script).has,
		"remove": (*script).removeAll, "sas": (*script).sas, "config": (*script).config, "work": (*script).workUntilDrained,
		"worker": (*script).worker, "feed": (*script).changeFeed,
		"prints": func(s *script, lines []string) { s.wantLines("stdout", lines) },
		"warns":  func(s *script, lines []string) { s.wantLines("stderr", lines) },
	} {
		commands[name] = func(ts *testscript.TestScript, negated bool, args []string) {
			if negated {
				ts.Fatalf("%s takes no !", name)
			}
			run(scriptOf(ts), args)
		}
	}
	commands["blobferry"] = func(ts *testscript.TestScript, fails bool, args []string) { scriptOf(ts).blobferry(fails, args) }
	testscript.RunT(scriptT{t}, testscript.Params{Dir: "testdata/scripts", Cmds: commands, Setup: func(env *testscript.Env) error {
		w := newWorldOn(env.T().(scriptT).T, azurite, "")
		env.Values[scriptKey{}] = &script{world: w}
		return azurite.CreateContainer(w.src(""))
	}})
}

type scriptKey struct{}

type script struct {
	*world
	ts         *testscript.TestScript
	code       int
	feed       *changefeed.Writer
	stopWorker func()
}

func scriptOf(ts *testscript.TestScript) *script {
	s := ts.Value(scriptKey{}).(*script)
	s.ts = ts
	return s
}

var (
	shorthand = regexp.MustCompile(`\b(SRC|DST)\b`)
	duration  = regexp.MustCompile(`(in |, )[\d.]+m?s\b`)
	aTime     = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z`)
	estimate  = regexp.MustCompile(`(?m)^estimate: .*\n(  .*\n)*`)
	anID      = regexp.MustCompile(`backfill-\w+`)
)

func (s *script) typed(text string) string { return s.expand(shorthand.ReplaceAllString(text, "$$$1")) }

func (s *script) shown(text string) string {
	text = strings.NewReplacer(s.ts.MkAbs(".")+"/", "", s.expand("$SRC"), "SRC", s.expand("$DST"), "DST", s.name, "NAME").Replace(text)
	return anID.ReplaceAllString(duration.ReplaceAllString(aTime.ReplaceAllString(text, "TIME"), "${1}1s"), "backfill-ID")
}

func (s *script) path(url string) string { return strings.TrimPrefix(s.typed(url), s.url("")) }

func (s *script) blobferry(fails bool, args []string) {
	for i := range args {
		if args[i] = s.typed(args[i]); i > 0 && args[i-1] == "--files-from" && args[i] != "" {
			text := strings.ReplaceAll(s.ts.ReadFile(args[i]), "NAME", s.name)
			args[i] = s.ts.MkAbs(args[i])
			s.check(os.WriteFile(args[i], []byte(text), 0o600))
		}
	}
	var stdout, stderr testbed.Output
	s.code = cli.Run(s.Context(), cli.Process{
		Args: args, Stdin: &bytes.Buffer{}, Stdout: &stdout, Stderr: &stderr,
		Env: func(name string) string {
			if value := s.ts.Getenv(name); value != "" {
				return s.typed(strings.ReplaceAll(value, "DSTACCOUNT", s.url("backup")))
			}
			return s.env[name]
		},
	})
	fmt.Fprint(s.ts.Stdout(), s.shown(stdout.String()))
	fmt.Fprint(s.ts.Stderr(), s.shown(stderr.String()))
	if fails != (s.code != 0) {
		s.ts.Fatalf("it exited with %d", s.code)
	}
}

func (s *script) same(what, got, want string) {
	if got != want {
		s.ts.Fatalf("%s:\n%s\nwant:\n%s", what, got, want)
	}
}

func (s *script) exit(args []string) { s.same("exit code", strconv.Itoa(s.code), args[0]) }

func (s *script) wantLines(stream string, lines []string) {
	s.same(stream, strings.TrimSuffix(estimate.ReplaceAllString(s.ts.ReadFile(stream), ""), "\n"), strings.Join(lines, "\n"))
}

func (s *script) upload(args []string) {
	_, name, _ := strings.Cut(args[0], "/")
	s.put(s.path(args[0]), append(args, name)[1])
}

func (s *script) removeAll(urls []string) {
	for _, url := range urls {
		s.remove(s.path(url))
	}
}

func (s *script) holds(args []string) {
	parent, prefix := azurite.Container(s.path(args[0]))
	var got, want []string
	page, _ := parent.NewListBlobsFlatPager(nil).NextPage(s.Context()) // a missing container holds nothing
	if page.Segment != nil {
		for _, item := range page.Segment.BlobItems {
			if name, ok := strings.CutPrefix(*item.Name, prefix); ok {
				got = append(got, name)
			}
		}
	}
	for _, arg := range args[1:] {
		name, text, checked := strings.Cut(arg, "=")
		if want = append(want, name); checked {
			content, _ := azurite.Get(s.path(args[0]) + name)
			s.same(name, string(content), text)
		}
	}
	s.same("the blobs", fmt.Sprintf("%q", got), fmt.Sprintf("%q", want))
}

func (s *script) set(args []string) {
	client := azurite.Blob(s.path(args[0]))
	name, value, _ := strings.Cut(args[len(args)-1], "=")
	switch args[1] {
	case "tag":
		must(client.SetTags(s.Context(), map[string]string{name: value}, nil))(s)
	case "metadata":
		must(client.SetMetadata(s.Context(), map[string]*string{name: &value}, nil))(s)
	case "tier":
		must(client.SetTier(s.Context(), blob.AccessTier(name), nil))(s)
	default:
		must(must(lease.NewBlobClient(client, nil))(s).AcquireLease(s.Context(), -1, nil))(s)
	}
}

func (s *script) has(args []string) {
	props, metadata := s.props(s.path(args[0])), map[string]string{}
	for name, value := range props.Metadata {
		metadata[strings.ToLower(name)] = *value
	}
	got := map[string]string{"tags": fmt.Sprint(s.tags(s.path(args[0]))), "metadata": fmt.Sprint(metadata), "tier": *props.AccessTier}[args[1]]
	s.same(args[1], strings.TrimSuffix(strings.TrimPrefix(got, "map["), "]"), args[2])
}

func (s *script) sas(args []string) {
	may := func(right string) bool { return strings.Contains(args[2], right) }
	token := s.containerSAS(s.path(args[1]), sas.ContainerPermissions{Read: may("r"), Create: may("c"), Write: may("w"), Delete: may("d"), List: may("l")})
	s.ts.Setenv(args[0], token)
	s.ts.Setenv(args[0]+"_FROM_HTML", strings.ReplaceAll(token, "&", "&amp;"))
	s.ts.Setenv(args[0]+"_ESCAPED_TWICE", strings.ReplaceAll(token, "%", "%25"))
}

func (s *script) config(args []string) {
	file := s.ts.MkAbs(args[0])
	s.check(os.WriteFile(file+".typed", []byte(s.typed(s.ts.ReadFile(args[0]))), 0o600))
	s.env["BLOBFERRY_CONFIG"] = file + ".typed"
}

func (s *script) workUntilDrained([]string) {
	s.worker(nil)
	s.send("[]") // which is gone only once the worker has started
	if text, _ := os.ReadFile(s.env["BLOBFERRY_CONFIG"]); bytes.Contains(text, []byte("followChangeFeed")) {
		s.until("a reading", func() bool { return !s.caughtUp().IsZero() })
	}
	s.drained()
	s.stopWorker()
}

func (s *script) worker(args []string) {
	if len(args) > 0 {
		s.stopWorker()
		return
	}
	ctx, stop := context.WithCancel(s.Context())
	var out testbed.Output
	done := make(chan int, 1)
	go func() { done <- s.command(ctx, "", &out, "work") }()
	s.stopWorker = func() {
		stop()
		<-done
		fmt.Fprint(s.ts.Stdout(), s.shown(out.String()))
	}
}

func (s *script) changeFeed(args []string) {
	if args[0] == "on" {
		s.feed = s.turnOnFeed()
	} else {
		s.record(s.feed, args[0], args[1:]...)
	}
}

// scriptT lets Setup reach the script's own testing.T.
type scriptT struct{ *testing.T }

func (t scriptT) Run(name string, run func(testscript.T)) {
	t.T.Run(name, func(t *testing.T) { run(scriptT{t}) })
}

func (scriptT) Verbose() bool { return false }
