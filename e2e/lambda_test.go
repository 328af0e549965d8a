package e2e_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	awsevents "github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	awssqs "github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/blobferry/blobferry/handlers/lambda"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/sqs"
	"github.com/blobferry/blobferry/internal/testbed"
)

func cloudAt(endpoint string) aws.Config {
	return aws.Config{Region: "us-east-1", BaseEndpoint: &endpoint, Credentials: credentials.NewStaticCredentialsProvider("id", "secret", "")}
}

// useSQS makes the queues of an earlier release's stack, which has none for bulk work.
func (w *world) useSQS() {
	for _, suffix := range []string{"", "-failed", "-results"} {
		w.createSQSQueue(suffix)
	}
	client := awssqs.NewFromConfig(cloudAt("http://" + sqsServer.Address))
	w.open = func(name string) queue.Queue { return must(sqs.Open(client, name))(w) }
}

func (w *world) createSQSQueue(suffix string) {
	client := awssqs.NewFromConfig(cloudAt("http://" + sqsServer.Address))
	must(client.CreateQueue(w.Context(), &awssqs.CreateQueueInput{QueueName: new(w.name + suffix)}))(w)
}

// function is the real bootstrap under AWS's runtime interface emulator.
type function struct {
	*world
	*testbed.Process
	address string
	s3      *awss3.Client
	// s3Reads counts the GETs of objects that the function itself makes.
	s3Reads atomic.Int64
	mutex   sync.Mutex // the emulator runs one invocation at a time
}

// onAWS points the world at stand-ins for SQS, S3 and STS.
func (w *world) onAWS() *function {
	f := &function{world: w, address: testbed.FreeAddress()}
	w.useSQS()
	buckets := gofakes3.New(s3mem.New()).Server()
	queues := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: sqsServer.Address})
	cloud := httptest.NewServer(http.HandlerFunc(func(response http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("X-Amz-Target") != "":
			queues.ServeHTTP(response, r)
		case r.URL.Path == "/" && r.PostFormValue("Action") == "GetWebIdentityToken" && r.PostFormValue("Audience.member.1") == "api://AzureADTokenExchange":
			fmt.Fprintf(response, "<GetWebIdentityTokenResponse><GetWebIdentityTokenResult><WebIdentityToken>%s</WebIdentityToken></GetWebIdentityTokenResult></GetWebIdentityTokenResponse>", testbed.Assertion)
		default:
			if r.Method == http.MethodGet && !r.URL.Query().Has("list-type") && !strings.HasPrefix(r.UserAgent(), "axios") {
				f.s3Reads.Add(1)
			}
			buckets.ServeHTTP(response, r)
		}
	}))
	w.Cleanup(cloud.Close)
	f.s3 = awss3.NewFromConfig(cloudAt(cloud.URL), func(o *awss3.Options) { o.UsePathStyle = true })
	w.setenv([]string{
		"AWS_ENDPOINT_URL=" + cloud.URL, "AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=id", "AWS_SECRET_ACCESS_KEY=secret", "AWS_SESSION_TOKEN=planted-session-token",
	})
	return f
}

func (w *world) lambda() *function {
	f := w.onAWS()
	w.env["SOURCE_STORAGE"] = w.env["AzureWebJobsStorage"]
	delete(w.env, "AzureWebJobsStorage")
	cmd := exec.Command(testbed.Root("bin/aws-lambda-rie"), "--runtime-interface-emulator-address", f.address,
		"--runtime-api-address", testbed.FreeAddress(), testbed.Root("dist/lambda/bootstrap"))
	cmd.Dir = w.TempDir()
	f.Process = must(testbed.Start(cmd, w.environ()...))(w)
	w.Cleanup(func() {
		if f.Terminate(); w.Failed() {
			w.Log(f.Printed())
		}
	})
	w.until("the emulator", func() bool { return testbed.Answers("http://" + f.address) })
	return f
}

func (f *function) invoke(payload string) (string, error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	response, err := http.Post("http://"+f.address+"/2015-03-31/functions/function/invocations", "application/json", strings.NewReader(f.expand(payload)))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	return string(reply), err
}

func batchOf(messages ...queue.Message) string {
	var batch awsevents.SQSEvent
	for _, m := range messages {
		batch.Records = append(batch.Records, awsevents.SQSMessage{EventSource: "aws:sqs", MessageId: m.ID, Body: string(m.Body)})
	}
	payload, _ := json.Marshal(batch)
	return string(payload)
}

// mapQueue plays the event source mapping.
func (f *function) mapQueue() { f.mapQueueOf("") }

func (f *function) mapQueueOf(suffix string) {
	ctx, work := f.Context(), f.open(f.name+suffix)
	var running sync.WaitGroup
	f.Cleanup(running.Wait)
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			deliveries, _ := work.Receive(ctx, 10, time.Minute)
			for _, d := range deliveries {
				if reply, _ := f.invoke(batchOf(d.Message)); reply == `{"batchItemFailures":[]}` {
					_ = d.Ack(ctx)
				}
			}
		}
	})
}

func (f *function) putObject(key, content string) {
	_, _ = f.s3.CreateBucket(f.Context(), &awss3.CreateBucketInput{Bucket: new("bucket")}) // it may exist
	must(f.s3.PutObject(f.Context(), &awss3.PutObjectInput{Bucket: new("bucket"), Key: &key, Body: strings.NewReader(content)}))(f)
}

const onLambda = "connections: [SOURCE_STORAGE]\n"

func TestLambdaPollsALargeCopyThroughSQS(t *testing.T) {
	w := newWorld(t, onLambda+slowly+allowAll)
	copies := w.SlowCopies(testbed.Hold)
	w.put(w.src("big"), large)
	w.put(w.src("small"), "x")
	f := w.lambda()
	w.wantText(must(f.invoke(`{"source": "$SRC/small", "destination": "$DST/small"}`))(t), `"outcome":"copied"`)
	w.result(job.Copied, "")
	equal(w, "reply while pending", must(f.invoke(`{"source": "$SRC/big", "destination": "$DST/big"}`))(t), `{"results":[]}`)
	f.mapQueue()
	w.awaitPolls(w.dst("big"))
	copies.Finish(w.dst("big"))
	w.result(job.Copied, "")
	w.wantBlob(w.dst("big"), large)
}

func TestLambdaBatchRunsAtOnceAndFailsInPart(t *testing.T) {
	w := newWorld(t, onLambda+copyRule)
	held, release := w.holdCopies()
	f := w.lambda()
	go func() {
		testbed.Until(func() bool { return held.Load() == 2 })
		release()
	}()
	reply := must(f.invoke(batchOf(
		queue.Message{ID: "a", Body: []byte(w.created(w.put(w.src("a"), "x")).String())},
		queue.Message{ID: "newer", Body: []byte(`{"blobferry": 99}`)},
		queue.Message{ID: "bad", Body: []byte("{")},
		queue.Message{ID: "b", Body: []byte(w.created(w.put(w.src("b"), "y")).String())},
	)))(t)
	equal(w, "reply", reply, `{"batchItemFailures":[{"itemIdentifier":"newer"}]}`)
	equal(w, "copies", held.Load(), 2)
	equal(w, "failed text", w.failure().Message, "{")
	w.wantBlob(w.dst("a"), "x")
	w.wantBlob(w.dst("b"), "y")
}

func TestLambdaStopsInTimeForItsDeadline(t *testing.T) {
	w := newWorld(t, copyRule)
	w.useSQS()
	w.holdCopies()
	handler := must(lambda.New(func(name string) string { return w.env[name] }, cloudAt("http://"+sqsServer.Address), io.Discard))(t)
	handler.Pipeline.Config.Policy.Parallel = 1
	event := []byte(w.created(w.put(w.src("a"), "x")).String())
	ctx, cancel := context.WithTimeout(w.Context(), 6*time.Second)
	defer cancel()
	reply := must(handler.Invoke(ctx, []byte(batchOf(queue.Message{ID: "begun", Body: event}, queue.Message{ID: "late", Body: event}))))(t)
	equal(w, "reply", string(reply), `{"batchItemFailures":[{"itemIdentifier":"late"}]}`)
	w.wantText(string(w.take("", 1)[0]), `"blobferry":1`, `"trouble"`)
}

func TestLambdaSplitsAWaitOverFifteenMinutes(t *testing.T) {
	w := newWorld(t, "poll: {min: 1h}\n"+slowly+copyRule)
	w.useSQS()
	w.SlowCopies(testbed.Hold)
	var sent testbed.Output
	queues := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: sqsServer.Address})
	cloud := httptest.NewServer(http.HandlerFunc(func(response http.ResponseWriter, r *http.Request) {
		r.Body = io.NopCloser(io.TeeReader(r.Body, &sent))
		queues.ServeHTTP(response, r)
	}))
	defer cloud.Close()
	handler := must(lambda.New(func(name string) string { return w.env[name] }, cloudAt(cloud.URL), io.Discard))(t)
	must(handler.Invoke(w.Context(), []byte(w.created(w.put(w.src("big"), large)).String())))(t)
	w.Take()
	followUp := regexp.MustCompile(`"MessageBody":("(?:[^"\\]|\\.)*")`).FindStringSubmatch(sent.String())[1]
	must(handler.Invoke(w.Context(), []byte(followUp)))(t)
	equal(w, "follow-ups with the longest delay", strings.Count(sent.String(), `"DelaySeconds":900`), 2)
	equal(w, "polls before the hour is up", len(w.Seen()), 0)
}

func TestLambdaRefusesAFIFOQueue(t *testing.T) {
	t.Parallel()
	process := must(testbed.Start(exec.Command(testbed.Root("dist/lambda/bootstrap")), "BLOBFERRY_QUEUE=work.fifo", "AWS_EC2_METADATA_DISABLED=true"))(t)
	if process.Wait() != 2 || !strings.Contains(process.Printed(), "FIFO queue, which cannot delay") {
		t.Error(process.Printed())
	}
}

func s3Notification(key string) string {
	return fmt.Sprintf(`{"Records":[{"eventSource":"aws:s3","eventName":"ObjectCreated:Put","s3":{"bucket":{"name":"bucket"},"object":{"key":%q}}}]}`, url.QueryEscape(key))
}

func TestS3ObjectsArrive(t *testing.T) {
	w := newWorld(t, onLambda+"rules: [{name: s3, from: s3://bucket/in/, to: $DST/}]")
	w.SlowCopies(time.Second)
	f := w.lambda()
	f.mapQueue()
	for name, deliver := range map[string]func(key string){
		"direct a+b é": func(key string) { must(f.invoke(s3Notification(key)))(t) },
		"through sqs":  func(key string) { w.send(s3Notification(key)) },
		"through sns": func(key string) {
			must(f.invoke(fmt.Sprintf(`{"Records":[{"EventSource":"aws:sns","Sns":{"Message":%q}}]}`, s3Notification(key))))(t)
		},
		"eventbridge": func(key string) {
			must(f.invoke(fmt.Sprintf(`{"source":"aws.s3","detail-type":"Object Created","detail":{"bucket":{"name":"bucket"},"object":{"key":%q}}}`, key)))(t)
		},
	} {
		f.putObject("in/"+name+"/a", name)
		deliver("in/" + name + "/a")
		w.result(job.Copied, "")
		w.wantBlob(w.dst(name+"/a"), name)
	}
	f.putObject("in/backfill/a", "listed")
	w.send(`{"rule": "s3", "source": "s3://bucket/in/backfill/", "recursive": true}`)
	w.wantText(fmt.Sprintf("%+v", w.results(2)), "1 queued", "Outcome:copied") // in either order
	w.wantBlob(w.dst("backfill/a"), "listed")
	w.wantText(w.lastCopy().Header.Get("X-Ms-Copy-Source"), "X-Amz-Signature=", "X-Amz-SignedHeaders=host&")
	equal(w, "objects that passed through the function", f.s3Reads.Load(), 0)
	w.send(s3Notification("in/gone"))
	w.result(job.Skipped, "no longer exists")
	equal(w, "the session token was logged", strings.Contains(f.Printed(), "planted-session-token"), false)
}

func TestLambdaReachesAzureByFederation(t *testing.T) {
	w, entra, _ := withEntra(t, allowAll)
	w.setenv(entra.Federation())
	w.put(w.src("a"), "x")
	w.wantText(must(w.lambda().invoke(`{"source": "$SRC/a", "destination": "$DST/a"}`))(t), `"outcome":"copied"`)
	w.wantBlob(w.dst("a"), "x")
	equal(w, "credential", w.lastCopy().Header.Get("Authorization"), "Bearer "+entra.Token)
}
