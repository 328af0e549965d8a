package e2e_test

import (
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

func TestServiceBusTrigger(t *testing.T) {
	w := newWorld(t, slowly+copyRule)
	w.useServiceBus()
	copies := w.SlowCopies(testbed.Hold)
	w.host()
	w.announce(w.put(w.src("big"), large))
	w.awaitPolls(w.dst("big"))
	copies.Finish(w.dst("big"))
	w.result(job.Copied, "")
	w.wantBlob(w.dst("big"), large)
	w.send("not a message")
	equal(w, "original text", w.failure().Message, "not a message")
	for _, suffix := range []string{"", "-failed", "-results"} {
		equal(w, "Storage Queue"+suffix+" exists", !fault.Has(must(azurite.Queue(w.name+suffix))(t).Find(w.Context()), code.QueueMissing), false)
	}
}

func TestCommandsOnServiceBus(t *testing.T) {
	w := newWorld(t, slowly+allowAll)
	w.useServiceBus()
	w.SlowCopies(2 * time.Second)
	w.check(azurite.CreateContainer(w.src("")))
	w.run(0, "submit", "--broker", "servicebus", "$SRC/big", "$DST/big", "--id", "late")
	w.wantText(w.run(0, "status", "--broker", "servicebus", "--json"), `{"queue":"`+w.name+`","depth":1`)
	log := w.work("--broker", "servicebus")
	w.result(job.Failed, "does not exist")
	w.wantText(w.run(0, "failed", "list", "--broker", "servicebus"), "late", "does not exist")
	w.put(w.src("big"), large)
	w.wantText(w.run(0, "failed", "retry", "late", "--broker", "servicebus"), "sent 1 back")
	equal(w, "ID", w.result(job.Copied, "").ID, "late")
	w.wantBlob(w.dst("big"), large)
	w.drained()
	equal(w, "failed entries", w.depth("-failed"), 0)
	equal(w, "the key was logged", strings.Contains(log.String(), testbed.ServiceBusKey), false)
}

// The stand-in refuses sends to such a queue for three seconds, which is longer than the SDK tries.
func TestAThrottledServiceBusIsWaitedFor(t *testing.T) {
	w := newWorld(t, allowAll)
	w.name += "-busy"
	w.env["BLOBFERRY_QUEUE"] = w.name
	w.useServiceBus()
	w.run(0, "submit", "--broker", "servicebus", "$SRC/a", "$DST/a")
	equal(w, "messages", w.depth(""), 1)
}

func TestAServiceBusMessageIsHeldBeforeItIsFailed(t *testing.T) {
	w := newWorld(t, copyRule)
	w.useServiceBus()
	host, start := w.host(), time.Now()
	if host.Invoke("servicebus", "no JSON") == nil {
		t.Fatal("the invocation succeeded")
	}
	equal(w, "it paused", time.Since(start) >= 2*time.Second, true)
}

// Without this, follow-ups that shared a MessageId would pass the tests above.
func TestBrokerDetectsDuplicates(t *testing.T) {
	w := newWorld(t, "")
	w.useServiceBus()
	client := must(azservicebus.NewClientFromConnectionString(serviceBus, nil))(t)
	defer func() { w.check(client.Close(w.Context())) }()
	for range 2 {
		message := &azservicebus.Message{MessageID: new("same"), ScheduledEnqueueTime: new(time.Now().Add(time.Hour))}
		w.check(must(client.NewSender(w.name, nil))(t).SendMessage(w.Context(), message, nil))
	}
	equal(w, "messages", w.depth(""), 1)
}

func TestServeNeverConnectsToServiceBusUnasked(t *testing.T) {
	w := newWorld(t, copyRule)
	listener := testbed.Listen()
	connected := make(chan bool, 1)
	go func() {
		_, err := listener.Accept()
		connected <- err == nil
	}()
	w.env["ServiceBusConnection"] = "Endpoint=sb://" + listener.Addr().String() + ";SharedAccessKeyName=a;SharedAccessKey=b;UseDevelopmentEmulator=true"
	w.host()
	w.announce(w.put(w.src("a"), "x"))
	w.result(job.Copied, "")
	w.check(listener.Close())
	equal(w, "connected", <-connected, false)
}
