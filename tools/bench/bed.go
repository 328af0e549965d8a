package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/testbed"
)

// bed is one Azurite, with its proxies. Everything is copied from prod/source to backup/target.
type bed struct {
	*testbed.Azurite
	blobs, queues *testbed.Proxy
	scratch       string
	timeline      timeline
}

const source, target = "prod/source/", "backup/target/"

func newBed() *bed {
	b := &bed{Azurite: must(testbed.StartAzurite(nil)), scratch: must(os.MkdirTemp("", "bench"))}
	b.blobs, b.queues = b.NewProxy(b.BlobAddress), b.NewProxy(b.QueueAddress)
	b.blobs.Use(putBlobFromURL)
	b.blobs.Use(testbed.Delay(latency))
	b.queues.Use(b.timeline.watch)
	b.queues.Use(testbed.Delay(latency))
	check(b.CreateContainer(source))
	return b
}

func (b *bed) close() {
	b.blobs.Close()
	b.queues.Close()
	b.Kill()
	check(os.RemoveAll(b.scratch))
}

// putBlobFromURL supplies an operation that AzCopy needs and Azurite lacks, as the
// Copy Blob From URL that blobferry uses, so that both cost the emulator the same.
func putBlobFromURL(r *http.Request, next testbed.Next) *http.Response {
	if r.Header.Get("X-Ms-Copy-Source") == "" || r.Header.Get("X-Ms-Blob-Type") == "" {
		return next(r)
	}
	r.Header.Del("X-Ms-Blob-Type")
	r.Header.Set("X-Ms-Requires-Sync", "true")
	response := next(r)
	if response != nil && response.StatusCode == http.StatusAccepted {
		response.StatusCode, response.Status = http.StatusCreated, ""
	}
	return response
}

// seed uploads the blobs numbered from first up to count, of 4 KiB each.
func (b *bed) seed(first, count int) []testbed.Upload {
	uploads := make([]testbed.Upload, count-first)
	check(fanout.Each(16, len(uploads), func(i int) (err error) {
		content := make([]byte, 4096)
		_, _ = rand.Read(content)
		uploads[i], err = b.Put(fmt.Sprintf("%s%06d", source, first+i), content, nil)
		return err
	}))
	return uploads
}

// reset empties the target and the counts.
func (b *bed) reset() {
	container, _ := b.Container(target)
	_, _ = container.Delete(context.Background(), nil) // it is missing the first time
	check(b.CreateContainer(target))
	b.blobs.Take()
	b.queues.Take()
}

// confirm makes sure that a run did its work.
func (b *bed) confirm(count int, bytes int64) {
	container, _ := b.Container(target)
	found, total := 0, int64(0)
	for pager := container.NewListBlobsFlatPager(nil); pager.More(); {
		for _, item := range must(pager.NextPage(context.Background())).Segment.BlobItems {
			found, total = found+1, total+*item.Properties.ContentLength
		}
	}
	if found != count || total != bytes {
		check(fmt.Errorf("the target has %d blobs of %d bytes in all, want %d of %d", found, total, count, bytes))
	}
}

// signed is a path's URL through the proxy, with a SAS for its container.
func (b *bed) signed(path string) string {
	container, _ := b.Container(path)
	permissions := sas.ContainerPermissions{Read: true, List: true, Write: true, Create: true}
	_, query, _ := strings.Cut(must(container.GetSASURL(permissions, time.Now().Add(time.Hour), nil)), "?")
	return b.blobs.Origin + "/" + path + "?" + query
}

func (b *bed) settings() []string {
	return []string{
		"AzureWebJobsStorage=" + strings.Replace(b.ConnectionString(testbed.Prod, b.blobs.Address), b.QueueAddress, b.queues.Address, 1),
		"AZURE_STORAGE_CONNECTION_STRING=" + b.ConnectionString(testbed.Backup, b.blobs.Address),
		fmt.Sprintf(`BLOBFERRY_CONFIG={rules: [{from: "%[1]s/%[2]s", to: "%[1]s/%[3]s"}]}`, b.blobs.Origin, source, target),
	}
}

// contender is a program, and its arguments for copying one path below source to the same below target.
type contender struct {
	name  string
	start func(path string) *testbed.Process
}

func (b *bed) start(program string, env []string, args ...string) *testbed.Process {
	cmd := exec.Command(program, args...)
	cmd.Dir = b.scratch
	return must(testbed.Start(cmd, append(env, "HOME="+b.scratch)...))
}

func (b *bed) blobferry(args ...string) *testbed.Process {
	return b.start(*program, b.settings(), args...)
}

func (b *bed) ours(name string, flags ...string) contender {
	return contender{name, func(path string) *testbed.Process {
		return b.blobferry(append([]string{"copy", b.blobs.Origin + "/" + source + path, b.blobs.Origin + "/" + target + path}, flags...)...)
	}}
}

// azcopy runs it at its defaults.
func (b *bed) azcopy(command, from, to string) *testbed.Process {
	path := testbed.Root("tools/peers/node_modules/@azure-tools/azcopy-linux/dist/bin/azcopy_linux_amd64")
	check(os.Chmod(path, 0o755)) // the package ships it without its run bit
	args := []string{command, from, to, "--recursive", "--from-to=BlobBlob", "--skip-version-check"}
	if command == "copy" && strings.Contains(from, "/data/") {
		args = append(args, "--as-subdir=false")
	}
	return b.start(path, nil, args...)
}

// rclone runs it at blobferry's concurrency, on the accounts at origin. It is nil if rclone is not on the PATH.
func (b *bed) rclone(origin string) func(command, from, to string) *testbed.Process {
	path, err := exec.LookPath("rclone")
	if err != nil {
		fmt.Println("  rclone is not on the PATH, so it is left out")
		return nil
	}
	var remotes []string
	for _, account := range []string{testbed.Prod, testbed.Backup} {
		for name, value := range map[string]string{"TYPE": "azureblob", "ACCOUNT": account, "KEY": testbed.Key(account), "ENDPOINT": origin + "/" + account, "USE_EMULATOR": "true"} {
			remotes = append(remotes, "RCLONE_CONFIG_"+strings.ToUpper(account)+"_"+name+"="+value)
		}
	}
	return func(command, from, to string) *testbed.Process {
		return b.start(path, remotes, command, from, to, "--server-side-across-configs", "--transfers=64", "--checkers=64")
	}
}

func (b *bed) peers() []contender {
	peers := []contender{{"AzCopy", func(path string) *testbed.Process {
		return b.azcopy("copy", b.signed(source+path), b.signed(target+path))
	}}}
	rclone := b.rclone(b.blobs.Origin)
	if rclone == nil {
		return peers
	}
	return append(peers, contender{"rclone", func(path string) *testbed.Process {
		remote := func(at string) string { return strings.Replace(at, "/", ":", 1) + path }
		return rclone("copyto", remote(source), remote(target))
	}})
}

func (b *bed) race(contenders []contender, runs int, path string, count int, bytes int64, done func() bool) []sample {
	return medians(contenders, runs, func(c contender) sample {
		b.reset()
		process, before := c.start(path), busy(b.Process)
		s := watch(process, done)
		s.emulator = busy(b.Process) - before
		s.requests = len(b.blobs.Seen()) + len(b.queues.Seen())
		b.confirm(count, bytes)
		return s
	})
}

// medians runs the contenders in turn, again and again, so that drift in the machine falls on all alike.
func medians(contenders []contender, runs int, run func(contender) sample) []sample {
	samples := make([][]sample, len(contenders))
	for range runs {
		for i, c := range contenders {
			samples[i] = append(samples[i], run(c))
		}
	}
	summaries := make([]sample, len(contenders))
	for i, c := range contenders {
		summaries[i] = summarise(c.name, samples[i])
	}
	return summaries
}
