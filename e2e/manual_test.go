package e2e_test

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
)

var updateManual = flag.Bool("update", false, "write the commands' output into the manual")

var (
	// A block is a file that the reader writes, or commands with their output.
	manualBlock = regexp.MustCompile("(?s)```(?:console|\\w+ title=\"([\\w.-]+)\")\n(.*?)```")
	typedLine   = regexp.MustCompile(`(?m)^\$ ((?:.*\\\n)*.*)\n`)
	// onlyLooks are repeated until a worker has caught up, as a reader would repeat them.
	onlyLooks = regexp.MustCompile(`^(sandbox (ls|queue)|blobferry (why|status|history|runs (show|report)|failed list))`)
	// whileWaiting is what a command says only on a slow machine.
	whileWaiting = regexp.MustCompile(`(?m)^(note: (no worker has begun|it has not ended yet)|waiting for|\d+ of \d+ jobs done).*$`)
	// varying is what differs between two runs: times, dates in names, IDs, hashes, ETags and durations.
	varying = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z|/20\d\d/\d\d/|~[\w-]+|\b[a-z2-7]{12}\b|0x[0-9A-F]+|\b([\d.]+(ms|s|m))+\b|Ms":\d+`)
)

// reader types a page's commands into one shell, on a sandbox of its own.
type reader struct {
	t         *testing.T
	dir, host string
	keys      io.Writer
	screen    *bufio.Reader
}

func newReader(t *testing.T) *reader {
	r := &reader{t: t, dir: t.TempDir(), host: testbed.OwnHost()}
	t.Cleanup(must(testbed.StartSandbox(r.host))(t).Kill)
	bin := filepath.Join(r.dir, "bin")
	for _, err := range []error{
		os.Mkdir(bin, 0o750), os.Symlink(testbed.Root("dist/azure/blobferry"), bin+"/blobferry"), os.Symlink(testbed.Root("bin/sandbox"), bin+"/sandbox"),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	shell := exec.Command("bash")
	shell.Dir, shell.Env = r.dir, []string{"PATH=" + os.Getenv("PATH"), "SANDBOX_HOST=" + r.host, "TMPDIR=" + r.dir}
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	r.keys, r.screen = must(shell.StdinPipe())(t), bufio.NewReader(must(shell.StdoutPipe())(t))
	if err := shell.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // the shell, and the worker that the page has started
		_ = shell.Wait()
	})
	r.run(`eval "$(bin/sandbox env)"; PATH=$PWD/bin:$PATH`)
	return r
}

// run returns what the command has printed, with its exit code unless that is 0.
func (r *reader) run(command string) (printed string) {
	const end = "the command has ended with "
	fmt.Fprintf(r.keys, "{ %s\n} 2>&1 </dev/null; echo %s$?\n", strings.ReplaceAll(command, "127.0.0.1", r.host), end)
	for {
		line := strings.ReplaceAll(must(r.screen.ReadString('\n'))(r.t), r.host, "127.0.0.1")
		code, ended := strings.CutPrefix(line, end)
		switch {
		case !ended:
			printed += strings.TrimRight(line, " \n") + "\n"
		case code == "0\n":
			return printed
		default:
			return printed + "(exit code " + strings.TrimSpace(code) + ")\n"
		}
	}
}

func steady(output string) string {
	return strings.Join(strings.Fields(varying.ReplaceAllString(whileWaiting.ReplaceAllString(output, ""), "*")), " ")
}

// follow runs a block of commands, and returns it with the real output wherever that differs.
func (r *reader) follow(block string) (seen string) {
	outputs := typedLine.Split(block, -1)[1:]
	for i, typed := range typedLine.FindAllStringSubmatch(block, -1) {
		command, shown := typed[1], outputs[i]
		if *updateManual && onlyLooks.MatchString(command) {
			time.Sleep(r.patience()) // nothing is known yet to wait for
		}
		printed := r.run(command)
		for began := time.Now(); steady(printed) != steady(shown) && onlyLooks.MatchString(command) && time.Since(began) < r.patience(); {
			time.Sleep(300 * time.Millisecond)
			printed = r.run(command)
		}
		if steady(printed) == steady(shown) {
			printed = shown
		} else if !*updateManual {
			r.t.Fatalf("$ %s\nthe manual shows:\n%s\nbut it prints:\n%s", command, shown, printed)
		}
		seen += typed[0] + printed
	}
	return seen
}

func (r *reader) patience() time.Duration {
	if *updateManual {
		return 2 * time.Second
	}
	return time.Minute
}

func TestTheManualsCommandsPrintWhatItShows(t *testing.T) {
	t.Parallel()
	for _, page := range append(must(filepath.Glob(testbed.Root("docs/guides/*.md")))(t), testbed.Root("docs/getting-started.md")) {
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			r, text := newReader(t), string(must(os.ReadFile(page))(t))
			if !strings.Contains(text, "```console\n$ ") {
				t.Fatal("the page has no commands")
			}
			seen := manualBlock.ReplaceAllStringFunc(text, func(block string) string {
				parts := manualBlock.FindStringSubmatch(block)
				if file := parts[1]; file != "" {
					r.run(fmt.Sprintf("cat >%s <<'EOF'\n%sEOF", file, parts[2]))
					return block
				}
				return "```console\n" + r.follow(parts[2]) + "```"
			})
			if seen != text {
				if err := os.WriteFile(page, []byte(seen), 0o600); err != nil {
					t.Error(err)
				}
			}
		})
	}
}
