package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/service"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azqueue/v2"
	"golang.org/x/sync/errgroup"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/testbed"
)

const bareCommand = "bare-loop"

func benchEvents(b *bed) {
	fmt.Println("\n1,000 events through work")
	uploads, work := b.seed(0, 1000), must(b.Queue(config.DefaultQueue))
	var acknowledged atomic.Int64
	b.queues.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if r.Method == http.MethodDelete {
			acknowledged.Add(1)
		}
		return response
	})
	consumer := func(name string, start func() *testbed.Process) contender {
		return contender{name, func(string) *testbed.Process {
			check(fanout.Each(16, len(uploads), func(i int) error {
				return work.Send(context.Background(), []byte(testbed.NewEvent("BlobCreated", b.blobs.Origin, uploads[i]).String()), 0)
			}))
			acknowledged.Store(0)
			return start()
		}}
	}
	medians := b.race([]contender{
		consumer("blobferry work", func() *testbed.Process { return b.blobferry("work") }),
		consumer("a bare loop", func() *testbed.Process { return b.start(must(os.Executable()), b.settings(), bareCommand) }),
	}, *runs, "", 1000, 1000*4096, func() bool { return acknowledged.Load() >= 1000 })
	atMost("times the bare loop's time", medians[0].wall.Seconds()/medians[1].wall.Seconds(), 1.25)
}

// bareLoop is the floor: work's own calls at work's concurrency, and nothing else.
func bareLoop() {
	ctx := context.Background()
	options := azcore.ClientOptions{
		Transport:       &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 256}},
		PerCallPolicies: []policy.Policy{azure.Pin(config.DefaultServiceVersion)},
	}
	client := func(setting string) *service.Client {
		return must(service.NewClientFromConnectionString(os.Getenv(setting), &service.ClientOptions{ClientOptions: options}))
	}
	from, to := client(config.SettingStorage).NewContainerClient("source"), client(config.SettingConnection).NewContainerClient("target")
	work := must(azqueue.NewQueueClientFromConnectionString(os.Getenv(config.SettingStorage), config.DefaultQueue, &azqueue.ClientOptions{ClientOptions: options}))
	var jobs errgroup.Group
	jobs.SetLimit(256)
	for {
		messages := must(work.DequeueMessages(ctx, &azqueue.DequeueMessagesOptions{NumberOfMessages: new(int32(32))})).Messages
		if len(messages) == 0 {
			time.Sleep(50 * time.Millisecond)
		}
		for _, m := range messages {
			jobs.Go(func() error {
				var event testbed.Event
				check(json.Unmarshal([]byte(*m.MessageText), &event))
				_, name, _ := strings.Cut(event.Subject, "/blobs/")
				signed := must(from.NewBlobClient(name).GetSASURL(sas.BlobPermissions{Read: true}, time.Now().Add(time.Hour), nil))
				must(to.NewBlobClient(name).CopyFromURL(ctx, signed, &blob.CopyFromURLOptions{
					SourceModifiedAccessConditions: &blob.SourceModifiedAccessConditions{SourceIfMatch: new(azcore.ETag(`"` + event.Data.ETag + `"`))},
					BlobAccessConditions:           &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)}},
				}))
				must(work.DeleteMessage(ctx, *m.MessageID, *m.PopReceipt, nil))
				return nil
			})
		}
	}
}
