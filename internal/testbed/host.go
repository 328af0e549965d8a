package testbed

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/blobferry/blobferry/internal/queue"
)

// Host stands in for the Azure Functions host, which cannot be installed here. It
// runs a package as its host.json and function.json files say, and speaks the
// format that the real host's source shows.
type Host struct {
	Log Output // the handler's stdout, across restarts

	dir      string
	env      []string
	settings hostSettings
	bindings map[string]binding

	mutex   sync.Mutex
	process *Process
	address string

	stop      context.CancelFunc
	listeners sync.WaitGroup
}

type hostSettings struct {
	CustomHandler struct {
		Description struct {
			DefaultExecutablePath string
			Arguments             []string
		}
	}
	Extensions struct {
		Queues struct {
			MessageEncoding                               string
			MaxDequeueCount, BatchSize, NewBatchThreshold int
		}
		ServiceBus struct{ MaxConcurrentCalls int }
	}
}

type binding struct{ Name, Type, QueueName, Connection string }

// OpenQueue opens the queue that a trigger names, on the broker of its connection setting.
type OpenQueue func(connection, name string) (queue.Queue, error)

// StartHost starts the package in dir, with the app settings in env.
func StartHost(dir string, env []string, open OpenQueue) (*Host, error) {
	h := &Host{dir: dir, env: env, bindings: map[string]binding{}}
	if err := readJSON(filepath.Join(dir, "host.json"), &h.settings); err != nil {
		return nil, fmt.Errorf("%w; make package builds it", err)
	}
	files, _ := filepath.Glob(filepath.Join(dir, "*", "function.json"))
	for _, file := range files {
		var function struct {
			Bindings []binding
			Disabled string // the name of a setting
		}
		if err := readJSON(file, &function); err != nil {
			return nil, err
		}
		name := filepath.Base(filepath.Dir(file))
		if h.setting("AzureWebJobs_"+name+"_Disabled") != "true" && h.setting(function.Disabled) != "true" {
			h.bindings[name] = function.Bindings[0]
		}
	}
	if err := h.Restart(); err != nil {
		return nil, err
	}
	var ctx context.Context
	ctx, h.stop = context.WithCancel(context.Background())
	for name, b := range h.bindings {
		if b.QueueName == "" {
			continue
		}
		if err := h.listen(ctx, name, open); err != nil {
			h.Close()
			return nil, fmt.Errorf("the listener of %s: %w", name, err)
		}
	}
	return h, nil
}

func readJSON[T any](file string, into *T) error {
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}

func (h *Host) setting(name string) (value string) {
	for _, pair := range h.env {
		if rest, ok := strings.CutPrefix(pair, name+"="); ok {
			value = rest
		}
	}
	return value
}

// Restart kills the handler, which is how the real host stops it, and starts another.
func (h *Host) Restart() (err error) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if h.process != nil {
		h.process.Kill()
	}
	h.address = FreeAddress()
	_, port, _ := net.SplitHostPort(h.address)
	description := h.settings.CustomHandler.Description
	cmd := exec.Command(filepath.Join(h.dir, description.DefaultExecutablePath), description.Arguments...)
	cmd.Dir, cmd.Stdout = h.dir, &h.Log
	if h.process, err = Start(cmd, append([]string{"FUNCTIONS_CUSTOMHANDLER_PORT=" + port}, h.env...)...); err != nil {
		return err
	}
	Until(func() bool { return h.process.Exited() || Answers("http://"+h.address+"/") })
	if h.process.Exited() {
		return fmt.Errorf("the handler exited with %d: %s", h.process.Wait(), h.process.Printed())
	}
	return nil
}

// Answers reports whether a server answers at all.
func Answers(address string) bool {
	response, err := http.Get(address)
	return err == nil && response.Body.Close() == nil
}

// Process is the running handler.
func (h *Host) Process() *Process {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.process
}

// Close stops the listeners and the handler.
func (h *Host) Close() {
	h.stop()
	h.Process().Kill()
	h.listeners.Wait()
}

// hostClient keeps its connections, as the real host does.
var hostClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 256}}

// Invoke calls a function with its binding's value, which is JSON.
func (h *Host) Invoke(function, value string) error { return h.invoke(function, value, "") }

func (h *Host) invoke(function, value, metadata string) error {
	b, ok := h.bindings[function]
	if !ok {
		return fmt.Errorf("no function named %s is enabled", function)
	}
	h.mutex.Lock()
	address := h.address
	h.mutex.Unlock()
	body := fmt.Sprintf(`{"Data":{%q:%s},"Metadata":{%s"sys":{"MethodName":%q}}}`, b.Name, value, metadata, function)
	response, err := hostClient.Post("http://"+address+"/"+function, "application/json", strings.NewReader(body))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	switch {
	case response.StatusCode/100 != 2:
		return fmt.Errorf("the invocation failed with %s", response.Status)
	case !strings.Contains(response.Header.Get("Content-Type"), "json") || !json.Valid(reply) || !bytes.HasPrefix(reply, []byte("{")):
		return errors.New("the real host would hang: the reply is not a JSON object")
	}
	return err
}

// AsHostString encodes a string as the host does: as JSON, inside a JSON string.
func AsHostString(text string) string {
	once, _ := json.Marshal(text)
	again, _ := json.Marshal(string(once))
	return string(again)
}

// redelivery replaces host.json's visibilityTimeout, which would make tests wait half a minute.
const redelivery = 2 * time.Second

var settingInText = regexp.MustCompile(`%\w+%`)

// room is how many messages a listener that has so many in hand asks for.
func (h *Host) room(b binding, inHand int) int {
	queues := h.settings.Extensions.Queues
	switch {
	case b.Type != "queueTrigger":
		return h.settings.Extensions.ServiceBus.MaxConcurrentCalls - inHand
	case inHand > queues.NewBatchThreshold:
		return 0
	}
	return queues.BatchSize
}

func (h *Host) listen(ctx context.Context, function string, open OpenQueue) error {
	b := h.bindings[function]
	name := settingInText.ReplaceAllStringFunc(b.QueueName, func(setting string) string { return h.setting(strings.Trim(setting, "%")) })
	work, err := open(b.Connection, name)
	if err != nil {
		return err
	}
	poison, err := open(b.Connection, name+"-poison")
	if err != nil {
		return err
	}
	h.listeners.Go(func() {
		var inHand atomic.Int64
		for ctx.Err() == nil {
			room := h.room(b, int(inHand.Load()))
			if room == 0 {
				time.Sleep(5 * time.Millisecond)
				continue
			}
			deliveries, _ := work.Receive(ctx, room, time.Minute)
			inHand.Add(int64(len(deliveries)))
			for _, d := range deliveries {
				h.listeners.Go(func() { h.deliver(ctx, function, d, poison, func() { inHand.Add(-1) }) })
			}
			if len(deliveries) == 0 {
				time.Sleep(150 * time.Millisecond)
			}
		}
	})
	return nil
}

func (h *Host) deliver(ctx context.Context, function string, d queue.Delivery, poison queue.Sender, invoked func()) {
	text, queues := d.Body, h.settings.Extensions.Queues
	metadata := fmt.Sprintf(`"DeliveryCount":"%d","SequenceNumber":%q,"EnqueuedTimeUtc":%q,`, d.Count, d.ID, d.Enqueued.UTC().Format("2006-01-02T15:04:05.000"))
	var err error
	storage := h.bindings[function].Type == "queueTrigger"
	if storage {
		metadata = fmt.Sprintf(`"DequeueCount":"%d","Id":%s,"InsertionTime":%q,`, d.Count, AsHostString(d.ID), d.Enqueued.Format(time.RFC3339))
		if queues.MessageEncoding != "none" {
			text, err = base64.StdEncoding.DecodeString(string(text))
		}
	}
	if err == nil {
		err = h.invoke(function, AsHostString(string(text)), metadata)
	}
	invoked()
	if err != nil && storage && d.Count >= queues.MaxDequeueCount {
		err = poison.Send(ctx, d.Body, 0)
	}
	if err == nil {
		_ = d.Ack(ctx)
		return
	}
	select {
	case <-ctx.Done():
	case <-time.After(redelivery):
		_ = d.Release(ctx)
	}
}
