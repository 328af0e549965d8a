package e2e_test

import (
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed"
	"github.com/blobferry/blobferry/internal/testbed/memory"
	"github.com/blobferry/blobferry/internal/testbed/queuetest"
	"github.com/blobferry/blobferry/internal/testbed/storetest"
)

func TestBlobStoreConformance(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(t *testing.T) storetest.Harness {
		w := newWorldOn(t, azurite, "")
		cfg := must(config.Load(func(name string) string { return w.env[name] }))(t)
		path := func(at location.Location) string {
			return at.Endpoint[len(w.Origin)+1:] + "/" + at.Container + "/" + at.Name
		}
		w.check(azurite.CreateContainer(w.src("")))
		return storetest.Harness{
			Store: must(app.New(cfg, nil, &testbed.Output{}))(t).Store,
			From:  must(cfg.Endpoints.Parse(w.expand("$SRC/")))(t), To: must(cfg.Endpoints.Parse(w.expand("$DST/")))(t),
			Put: func(at location.Location, content string, withMD5 bool) {
				if withMD5 {
					w.put(path(at), content)
				} else {
					w.putWithoutMD5(path(at), content)
				}
			},
			Read:   func(at location.Location) string { return string(must(azurite.Get(path(at)))(t)) },
			Settle: func() {},
		}
	})
}

func TestStateStoreConformance(t *testing.T) {
	t.Parallel()
	for name, use := range map[string]func(*world){"Azurite": func(*world) {}, "synthetic": func(w *world) { w.synthetic(nil, 1, nil) }} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "")
			use(w)
			cfg := must(config.Load(func(name string) string { return w.env[name] }))(t)
			store := must(app.New(cfg, nil, &testbed.Output{}))(t).Runs
			storetest.RunState(t, store.Blobs, store.Folder)
		})
	}
	store := memory.NewRuns(memory.NewStore(time.Now), time.Now)
	storetest.RunState(t, store.Blobs, store.Folder)
}

func TestQueueConformance(t *testing.T) {
	t.Parallel()
	for name, use := range map[string]func(*world){
		"storage": func(*world) {}, "servicebus": (*world).useServiceBus, "sqs": (*world).useSQS,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			queuetest.Run(t, func(t *testing.T) queuetest.Harness {
				w := newWorldOn(t, azurite, "")
				use(w)
				return queuetest.Harness{Queue: w.open(w.name), Wait: time.Sleep, CannotPeek: name == "sqs"}
			})
		})
	}
}
