package route

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
)

// The tests write hosts in capitals, to keep each case on a line.
var (
	hosts = []string{
		"PROD", "https://prod.blob.core.windows.net", "BACKUP", "https://backup.blob.core.windows.net",
		"VAULT", "https://vault.blob.core.windows.net", "SHARES", "https://prod.file.core.windows.net",
	}
	expand = strings.NewReplacer(hosts...).Replace
)

func load(t *testing.T, setting string) *config.Config {
	t.Helper()
	cfg, err := config.Load(func(name string) string { return map[string]string{config.SettingConfig: expand(setting)}[name] })
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func decode(t *testing.T, body string) events.Message {
	t.Helper()
	messages := events.Decode([]byte(expand(body)))
	if len(messages) != 1 {
		t.Fatalf("%s: got %d messages", body, len(messages))
	}
	return messages[0]
}

// admitted does what the pipeline does before any request: route, then check.
func admitted(t *testing.T, cfg *config.Config, body string) ([]Task, error) {
	t.Helper()
	routing, err := Message(cfg, decode(t, body))
	for _, task := range routing.Tasks {
		if err := task.Job.Check(); err != nil {
			return nil, err
		}
	}
	return routing.Tasks, err
}

var kinds = map[job.Kind]string{job.Copy: "copy", job.Retier: "retier", job.Abort: "abort", job.Tree: "tree", job.Prune: "prune"}

func describe(tasks []Task) []string {
	var lines []string
	for _, task := range tasks {
		words := []string{kinds[task.Job.Kind], task.Job.Source.String()}
		for _, destination := range task.Job.Destinations {
			words = append(words, destination.String())
		}
		lines = append(lines, strings.Join(strings.Fields(strings.Join(words, " ")), " "))
	}
	return lines
}

// wantJobs also checks that each job's follow-up finds that job and no other.
func wantJobs(t *testing.T, cfg *config.Config, body string, want ...string) []Task {
	t.Helper()
	tasks, err := admitted(t, cfg, body)
	if got := describe(tasks); err != nil || strings.Join(got, "\n") != expand(strings.Join(want, "\n")) {
		t.Fatalf("%s:\ngot  %q, %v\nwant %q", body, got, err, want)
	}
	for i, task := range tasks {
		resumed, err := admitted(t, cfg, followUp(decode(t, body).Text, task.Ref))
		if err != nil || !slices.Equal(describe(resumed), describe(tasks[i:i+1])) {
			t.Errorf("%s: the follow-up for %+v leads to %q, %v", body, task.Ref, describe(resumed), err)
		}
	}
	return tasks
}

func wantRefusal(t *testing.T, cfg *config.Config, body, cause string) {
	t.Helper()
	tasks, err := admitted(t, cfg, body)
	if err == nil || len(tasks) > 0 || !strings.Contains(err.Error(), expand(cause)) || strings.Contains(err.Error(), "PLANTED") {
		t.Errorf("%s: got %q, %v; want an error with %q and no secret", body, describe(tasks), err, cause)
	}
}

func followUp(original string, ref events.Ref) string {
	return string(events.EncodeFollowUp(original, events.Resume{Job: ref}))
}

func copyRequest(source, destination string) string {
	return fmt.Sprintf(`{"source": %q, "destination": %q}`, source, destination)
}

func TestSamplesAreAllowedByTheirConfiguration(t *testing.T) {
	const folder, beach = "../../events/samples/", "copy PROD/photos/2025/beach.jpg BACKUP/photos/2025/beach.jpg"
	want := map[string]string{
		"replicate.json": beach, "replicate-cloudevent.json": beach, "blob-deleted.json": beach,
		"archive.json":            "copy PROD/logs/2025.tar VAULT/archive/2025.tar",
		"promote.json":            "copy VAULT/archive/2025.tar VAULT/restored/2025.tar",
		"promote-in-place.json":   "retier VAULT/archive/2025.tar",
		"promote-for-a-week.json": "retier VAULT/archive/2025.tar",
		"scan-result.json":        "copy PROD/uploads/acme/March%20report.csv BACKUP/sorted/",
		"abort.json":              "abort VAULT/archive/2025.tar",
		"since.json":              "tree PROD/photos/ BACKUP/photos/",
		"backfill.json":           "tree PROD/photos/ BACKUP/photos/",
		"recursive.json":          "tree PROD/logs/ VAULT/archive/",
		"s3-created.json":         "copy s3://uploads/2025/annual report.pdf BACKUP/uploads/2025/annual%20report.pdf",
	}
	cfg := load(t, folder+"blobferry.yaml")
	paths, _ := filepath.Glob(folder + "*.json")
	if len(paths) != len(want) {
		t.Errorf("got %d samples, want %d", len(paths), len(want))
	}
	for _, path := range paths {
		body, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		wantJobs(t, cfg, string(body), want[filepath.Base(path)])
	}
}
