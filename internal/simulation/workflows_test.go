package simulation

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// A seed from workflowSeeds on has the same workers and faults, and a workflow with users and a judge of its own.
const workflowSeeds = 4_000_000_000

var mustOccurInWorkflows = []string{
	"dated name", "new date mid-job", "code nameClash", "computed mirror deleted", "clean version copied", "code notScanned", "source left for the other rule", "moved later",
	"promotion extended", "copy taken back", "tier taken back", "code notTakenBack", "waits for promoted", "redelivery", "crash after a call", "lost reply",
}

type workflowKind int

const (
	datedNames workflowKind = iota
	clashingNames
	mirroredNames
	scans
	laterMove
	promotionByCopy
	promotionInPlace
	workflowKinds
)

var workflowNames = []string{"x/a", "y/a", "x/b"}

// workflow is the judge of such a run. It works each name out by itself, and not by the selector.
type workflow struct {
	*world
	kind     workflowKind
	versions map[string]upload // by ETag
	clean    map[string]bool   // the ETags that a scan has passed
	failed   map[string]bool   // by source
	promise
}

type upload struct {
	name string
	memory.Blob
}

func (w *world) startWorkflow(seed uint64) {
	w.Type, w.Convert, w.FromShare, w.ToShare, w.CopyTags, w.Requests = object.BlockBlob, false, false, false, false, false
	w.Tier, w.Destinations, w.Skews, w.Overwrite = "", 2, append(w.Skews, 0)[:3], job.IfDifferent
	w.Hierarchical, w.clocksAgree = false, true
	kind := workflowKind(seed % uint64(workflowKinds))
	w.Move, w.Mirror = w.Move && (kind < mirroredNames || kind == scans), kind == mirroredNames
	w.flow = &workflow{world: w, kind: kind, versions: map[string]upload{}, clean: map[string]bool{}, failed: map[string]bool{}}
}

func (f *workflow) to() location.Location { return f.destinations("")[0] }

func (f *workflow) configure() {
	from, later := f.source(), ""
	keys := map[workflowKind]string{
		datedNames:    `as: "{dd}/{HH}/{path}"`,
		clashingNames: `as: "{name}"`,
		mirroredNames: `match: "{a}/{b}", as: "{b}/{a}", mirrorDeletes: true`,
		scans:         "afterScan: true",
	}[f.kind]
	if f.kind == laterMove {
		later = fmt.Sprintf(", {name: later, from: %q, to: %q, deleteSource: true, olderThan: 1d}", from, f.destinations("")[1])
	}
	text := fmt.Sprintf("allow: {read: %[1]s, write: %[1]s, reply: [replies]}\nrules: [{name: ferry, from: %q, to: %q, %s, %s}%s]",
		jsonList([]location.Location{from, f.to()}), from, f.to(), f.options(), keys, later)
	if f.kind >= promotionByCopy {
		text, _, _ = strings.Cut(text, "\n") // a rule's replica cannot be promoted for a while
	}
	cfg, err := config.Load(func(name string) string { return map[string]string{config.SettingConfig: text}[name] })
	if err != nil {
		f.violate("the configuration is refused: %v", err)
		return
	}
	f.config = f.smallPolicy(cfg)
}

// targetOf is where a version belongs.
func (f *workflow) targetOf(v upload) location.Location {
	folder, file, _ := strings.Cut(v.name, "/")
	name, renamed := map[workflowKind]string{
		datedNames: v.Modified.UTC().Format("02/15/") + v.name, clashingNames: file, mirroredNames: file + "/" + folder,
	}[f.kind]
	if !renamed {
		name = v.name
	}
	return f.to().Join(name)
}

func (f *workflow) run() {
	if f.configure(); f.violation != "" {
		return
	}
	f.logf("workflow %d with %+v", f.kind, f.scenario)
	for i := range f.Workers {
		worker := startWorker(f.world, i+1)
		defer worker.stop()
		f.workers = append(f.workers, worker)
	}
	f.storm()
	f.calm = true
	f.drain()
	if f.kind >= promotionByCopy {
		f.checkTakenBack()
		return
	}
	f.checkArrived(true)
	f.advance(memory.CopyTimeout)
	f.enqueue(string(events.EncodeBackfill("fix", "ferry", false)), 0)
	f.drain()
	f.checkArrived(false)
}

func (f *workflow) act() {
	at := f.source().Join(pick(f.random, workflowNames...))
	exists := f.store.Peek(at).Exists
	switch roll := f.random.IntN(100); {
	case f.kind >= promotionByCopy:
		f.actOnPromotion()
	case roll < 15:
		f.deliver(string(events.EncodeBackfill(f.nextID(), "ferry", false)))
	case roll < 55 && f.kind == scans && exists:
		f.scan(at)
	case roll < 55 && f.kind == laterMove:
		f.advance(25 * time.Hour)
		f.deliver(string(events.EncodeBackfill(f.nextID(), "later", false)))
	case roll < 40 && f.Mirror && exists:
		f.store.Remove(at)
		f.deliver(fmt.Sprintf(`{"id": %q, %s}`, f.nextID(), f.event("BlobDeleted", at, memory.Blob{})))
	default:
		if f.kind == datedNames && f.chance(50) {
			f.advance(time.Hour)
		}
		blob := f.store.Put(at, memory.Text(f.letters(pick(f.random, smallSize, largeSize))))
		eventIsLost := f.kind == laterMove && f.chance(50)
		if !eventIsLost {
			f.deliver(fmt.Sprintf(`{"id": %q, %s}`, f.nextID(), f.event("BlobCreated", at, blob)))
		}
	}
}

func (f *workflow) scan(at location.Location) {
	blob, verdict := f.store.Peek(at), pick(f.random, "No threats found", "No threats found", "Malicious")
	if _, scanned := f.clean[blob.ETag]; scanned {
		return
	}
	f.clean[blob.ETag] = verdict != "Malicious"
	f.store.Tag(at, map[string]string{"Malware Scanning scan result": verdict})
	f.deliver(fmt.Sprintf(`{"id": %q, "eventType": "Microsoft.Security.MalwareScanningResult", "eventTime": %q, "subject": "storageAccounts/src/containers/data/blobs/%s", `+
		`"data": {"blobUri": %q, "eTag": %q, "scanResultType": %q}}`, f.nextID(), f.clock.Now().Add(f.upTo(time.Minute)).Format(time.RFC3339), at.Name, at, blob.ETag, verdict))
}

// changed is called under the store's lock.
func (f *workflow) changed(at location.Location, before, after memory.Blob) {
	if location.IsStateContainer(at.Container) {
		return
	}
	f.logf("%s: %s -> %s", at, describe(before), describe(after))
	ofSource := at.Endpoint == f.source().Endpoint
	if ofSource && after.Exists {
		f.versions[after.ETag] = upload{at.Name, after}
	}
	f.held(at, after)
	switch {
	case f.users.acting:
	case f.kind >= promotionByCopy:
		f.promotionChanged(at, before, after)
	case ofSource:
		f.sourceMoved(upload{at.Name, before})
	case at.Endpoint == f.to().Endpoint:
		f.replicaChanged(at, before, after)
	}
}

// versionIn goes by the content, since each version has a letter of its own.
func (f *workflow) versionIn(blob memory.Blob) (found upload) {
	for _, v := range f.versions {
		if v.Content == blob.Content && blob.Complete() {
			found = v
		}
	}
	return found
}

func (f *workflow) replicaChanged(at location.Location, before, after memory.Blob) {
	was, is := f.versionIn(before), f.versionIn(after)
	f.noteIf(!after.Exists && f.Mirror, "computed mirror deleted")
	replacesOther := was.Exists && after.Exists && !strings.HasSuffix(after.Copy.Source, was.name) && is.name != was.name
	switch {
	case replacesOther:
		f.violate("%s held the copy of %s, and now holds %s", at, was.name, describe(after))
	case !after.Complete():
	case !is.Exists || f.targetOf(is) != at:
		f.violate("%s holds %s, which does not belong there", at, describe(after))
	case f.kind == scans && !f.noteIf(f.clean[is.ETag], "clean version copied"):
		f.violate("%s holds %s, which no scan has passed", at, describe(after))
	}
	f.noteIf(f.kind == datedNames && after.Complete(), "dated name")
}

func (f *workflow) sourceMoved(v upload) {
	f.noteIf(f.kind == laterMove, "moved later")
	if target := f.targetOf(v); f.holds[target] != v.Content {
		f.violate("%s was deleted while %s holds %q", v.name, target, f.holds[target])
	}
}

// checkArrived holds guarantee 3. Without the last backfill, a job that has failed and an event that was lost are excused.
func (f *workflow) checkArrived(excusesFailures bool) {
	for _, name := range workflowNames {
		source := f.source().Join(name)
		v := upload{name, f.store.Peek(source)}
		replica := f.store.Peek(f.targetOf(v))
		taken := f.kind == clashingNames && f.failed[source.String()] && f.versionIn(replica).name != name && replica.Complete()
		excused := excusesFailures && (f.failed[source.String()] || f.kind == laterMove)
		isDue := v.Exists && (f.kind != scans || f.clean[v.ETag])
		if isDue && !taken && !excused && replica.Content != v.Content && f.Method != job.Sync { // which refuses a large blob
			f.violate("%s holds %s, and its source %s", f.targetOf(v), describe(replica), describe(v.Blob))
		}
	}
}

func (f *workflow) storeFailure(body []byte, _ time.Duration) error {
	failure, _ := events.DecodeFailure(body)
	f.failed[failure.Source] = true
	return nil
}

func (f *workflow) storeResult(body []byte, _ time.Duration) error {
	var result job.Result
	err := json.Unmarshal(body, &result)
	f.logf("result of %s: %s %s %s", result.ID, result.Outcome, result.Code, result.Reason)
	f.noteIf(true, "code "+string(result.Code))
	f.noteIf(result.SourceKept == code.NotYetCopied, "source left for the other rule")
	f.noteIf(result.Code == code.TakenBack && result.Outcome == job.Tiered, "tier taken back")
	return err
}

func (f *workflow) followedUp(body []byte, _ time.Duration) {
	if resume := events.Decode(body)[0].Resume; resume != nil && !resume.State.Dated.IsZero() {
		source := f.store.Peek(f.source().Join(strings.TrimPrefix(resume.Job.Source, f.source().String()) + resume.Job.Item))
		f.noteIf(source.Exists && source.Modified.Hour() != resume.State.Dated.Hour(), "new date mid-job")
	}
}
