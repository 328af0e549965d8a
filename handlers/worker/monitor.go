package worker

import (
	"context"
	"io"
	"maps"
	"math"
	"net/http"
	"strings"
	"sync"
	"time"

	// Not Prometheus's own client: its protobuf beside the Avro library keeps the linker from dropping 14 MB of unused methods.
	"github.com/VictoriaMetrics/metrics"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

var (
	labelText  = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)
	lagBuckets = metrics.ExponentialBuckets(0.25, 4, 10)
)

// help is what each metric means. The library writes a HELP line with no text.
var help = map[string]string{
	"blobferry_jobs_total":                 "Jobs that have ended, by outcome and rule.",
	"blobferry_bytes_total":                "Bytes of the blobs that were copied or tiered, by rule.",
	"blobferry_polls_total":                "Polls that ended jobs had made, by rule.",
	"blobferry_lag_seconds":                "Time from an event to the end of its copy, by rule.",
	"blobferry_waits_total":                "Times that a job was put off, by account and cause.",
	"blobferry_jobs_waiting":               "Jobs that this worker has put off and that are not due yet, by account and cause.",
	"blobferry_recovery_point_age_seconds": "Age of the recovery point at its last check, by rule that has an rpo. It is +Inf while there is none.",
	"blobferry_rule_paused":                "1 while the rule is paused, by rule, and by whether its brake or an operator has paused it.",
	"blobferry_rpo_missed":                 "1 if the last check found the recovery point older than the rpo, or none, by rule.",
}

func writeWithHelp(out io.Writer, set *metrics.Set) {
	var text strings.Builder
	set.WritePrometheus(&text)
	for line := range strings.Lines(text.String()) {
		if name, ok := strings.CutPrefix(strings.TrimSpace(line), "# HELP "); ok {
			line = "# HELP " + name + " " + help[name] + "\n"
		}
		_, _ = io.WriteString(out, line) // the reader has gone
	}
}

// Monitor starts counting results, and returns the handler of /healthz and
// /metrics. Call it before Run.
func (w *Worker) Monitor() http.Handler {
	metrics.ExposeMetadata(true)
	set := metrics.NewSet()
	w.onResult = func(result job.Result) {
		rule := `rule="` + labelText.Replace(result.Rule) + `"}`
		set.GetOrCreateCounter(`blobferry_jobs_total{outcome="` + string(result.Outcome) + `",` + rule).Inc()
		set.GetOrCreateCounter("blobferry_bytes_total{" + rule).AddInt64(max(0, result.Bytes))
		set.GetOrCreateCounter("blobferry_polls_total{" + rule).Add(max(0, result.Polls))
		if result.Outcome == job.Copied && result.LagMS > 0 {
			set.GetOrCreatePrometheusHistogramExt("blobferry_lag_seconds{"+rule, lagBuckets).Update(float64(result.LagMS) / 1000)
		}
	}
	var waiting dueTimes
	w.onWait = func(wait pipeline.Wait) {
		labels := `{account="` + labelText.Replace(wait.Account) + `",cause="` + string(wait.Cause) + `"}`
		waiting.add(labels, wait.Delay)
		set.GetOrCreateCounter("blobferry_waits_total" + labels).Inc()
		set.GetOrCreateGauge("blobferry_jobs_waiting"+labels, func() float64 { return waiting.count(labels) })
	}
	w.onRPO = func(check pipeline.RPOCheck) {
		labels, age, missed := `{rule="`+labelText.Replace(check.Rule)+`"}`, math.Inf(1), 0.0
		if !check.CompleteUpTo.IsZero() {
			age = time.Since(check.CompleteUpTo).Seconds()
		}
		if check.Missed {
			missed = 1
		}
		set.GetOrCreateGauge("blobferry_recovery_point_age_seconds"+labels, nil).Set(age)
		set.GetOrCreateGauge("blobferry_rpo_missed"+labels, nil).Set(missed)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(response http.ResponseWriter, request *http.Request) {
		w.measurePauses(request.Context(), set)
		response.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		writeWithHelp(response, set)
	})
	mux.HandleFunc("GET /healthz", func(response http.ResponseWriter, _ *http.Request) {
		if !w.healthy.Load() {
			http.Error(response, "the queue cannot be read", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(response, "ok\n")
	})
	return mux
}

// measurePauses leaves the gauges as they are while the state store fails.
func (w *Worker) measurePauses(ctx context.Context, set *metrics.Set) {
	if w.Pipeline == nil {
		return
	}
	for _, rule := range w.Pipeline.Config.Rules {
		pause, err := w.Pipeline.PauseOf(ctx, rule.Name)
		if err != nil {
			return
		}
		if rule.PauseAfter.Per == 0 && pause == (brake.Pause{}) {
			continue
		}
		for by, since := range map[string]time.Time{"brake": pause.Tripped, "operator": pause.Asked} {
			gauge := set.GetOrCreateGauge(`blobferry_rule_paused{by="`+by+`",rule="`+labelText.Replace(rule.Name)+`"}`, nil)
			gauge.Set(map[bool]float64{false: 1}[since.IsZero()])
		}
	}
}

// dueTimes counts jobs by their labels, and by the second in which they are due. Another worker may take them then.
type dueTimes struct {
	mutex  sync.Mutex
	counts map[string]map[int64]int
}

func (d *dueTimes) add(labels string, delay time.Duration) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.counts == nil {
		d.counts = map[string]map[int64]int{}
	}
	if d.counts[labels] == nil {
		d.counts[labels] = map[int64]int{}
	}
	due := time.Now().Unix() + int64(queue.Seconds(delay))
	if d.counts[labels][due] == 0 { // so that they do not pile up where nobody asks
		d.forgetPast(labels)
	}
	d.counts[labels][due]++
}

func (d *dueTimes) count(labels string) (total float64) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.forgetPast(labels)
	for _, count := range d.counts[labels] {
		total += float64(count)
	}
	return total
}

func (d *dueTimes) forgetPast(labels string) {
	now := time.Now().Unix()
	maps.DeleteFunc(d.counts[labels], func(due int64, _ int) bool { return due < now })
}
