package schemas_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"
	"go.yaml.in/yaml/v3"

	"github.com/blobferry/blobferry/events"
)

func validate(t *testing.T, name string, text []byte) error {
	t.Helper()
	var schema jsonschema.Schema
	var value any
	if err := json.Unmarshal(read(t, name+".schema.json"), &schema); err != nil {
		t.Fatal(err)
	}
	resolved, err := schema.Resolve(nil)
	if err == nil {
		err = yaml.Unmarshal(text, &value)
	}
	if err == nil {
		text, err = json.Marshal(value) // YAML has times of its own
	}
	if err == nil {
		err = json.Unmarshal(text, &value)
	}
	if err != nil {
		t.Fatal(err)
	}
	return resolved.Validate(value)
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestTheSamplesAreValid(t *testing.T) {
	samples := map[string]string{"../events/samples/blobferry.yaml": "config", "../events/testdata/v1/result.json": "result", "../events/testdata/codes/failed.json": "result"}
	paths, _ := filepath.Glob("../events/samples/*.json")
	paths = append(paths, "../events/testdata/v3/sent.json")
	for _, path := range paths {
		if events.Decode(read(t, path))[0].Request != nil {
			samples[path] = "request"
		}
	}
	for path, name := range samples {
		if err := validate(t, name, read(t, path)); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestMistakesAreInvalid(t *testing.T) {
	for text, name := range map[string]string{
		`{rules: [{from: a, mirrorDelete: true}]}`:       "config",
		`{rules: [{to: a}]}`:                             "config",
		`{rules: [{from: a, keepFor: 1d}]}`:              "config",
		`{rules: [{from: a, pauseAfter: {deletes: x}}]}`: "config",
		`{source: a, tier: Tepid}`:                       "request",
		`{source: a, include: [1]}`:                      "request",
		`{tier: Hot}`:                                    "request",
		`{id: a}`:                                        "result",
	} {
		if validate(t, name, []byte(text)) == nil {
			t.Errorf("%s passes as a %s", text, name)
		}
	}
}
