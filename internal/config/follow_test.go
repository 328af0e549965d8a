package config_test

import (
	"testing"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
)

const followed = "rules: [{name: a, from: 'https://prod.blob.core.windows.net/a/', followChangeFeed: true, "

func loadFollowed(t *testing.T, rest string, settings map[string]string) *config.Config {
	t.Helper()
	cfg, err := config.Load(func(name string) string {
		if name == config.SettingConfig {
			return followed + rest + "}]"
		}
		return settings[name]
	})
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// Editions are stored in checkpoints. If one of these changes, an upgrade lists such a rule's container in full.
func TestEditionsStay(t *testing.T) {
	const to = "to: ['https://b.blob.core.windows.net/a/', 'https://c.blob.core.windows.net/a/']"
	for rest, want := range map[string]string{
		to: "eba7da8bfa114016",
		"to: ['https://c.blob.core.windows.net/a/', 'https://b.blob.core.windows.net/a/'], backfillEvery: 24h": "eba7da8bfa114016",
		to + ", mirrorDeletes: true": "f01b5339de4c3c29",
		to + ", include: ['*.jpg'], exclude: [x], minSize: 1KiB, tier: Cool, metadata: {a: b, c: d}, tags: {e: f, g: h}, method: blocks": "d3bf336837e4a665",
	} {
		if got := loadFollowed(t, rest, nil).Rules[0].Hash(); got != want {
			t.Errorf("%s has the edition %s, want %s", rest, got, want)
		}
	}
}

func TestGlobsThatShowAlikeAreOtherEditions(t *testing.T) {
	edition := func(globs string) string {
		return loadFollowed(t, "tier: Cool, include: "+globs, nil).Rules[0].Hash()
	}
	if edition("['a b']") == edition("[a, b]") {
		t.Error("one glob has the edition of two")
	}
}

func TestWhereCheckpointsAreKept(t *testing.T) {
	for want, settings := range map[string]map[string]string{
		"https://own.blob.core.windows.net/blobferry-checkpoints/blobferry/": {"AzureWebJobsStorage__accountName": "own"},
		"https://own.blob.core.windows.net/blobferry-checkpoints/work/":      {"AzureWebJobsStorage": "AccountName=own;AccountKey=AAAA", "BLOBFERRY_QUEUE": "work"},
		"https://own.blob.core.usgovcloudapi.net/blobferry-checkpoints/ferry/": {
			"AzureWebJobsStorage__queueServiceUri": "https://own.queue.core.usgovcloudapi.net", "BLOBFERRY_QUEUE": "https://sqs.us-east-1.amazonaws.com/1/ferry",
		},
		"": {},
	} {
		if got := loadFollowed(t, "tier: Cool", settings).StateFolder(location.CheckpointContainer).String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
