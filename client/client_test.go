package client

import (
	"context"
	"encoding/base64"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/selector"
)

func tagsOf[T any]() (tags []string) {
	for field := range reflect.TypeFor[T]().Fields() {
		tags = append(tags, field.Tag.Get("json"))
	}
	return tags
}

func TestARequestHasEveryOption(t *testing.T) {
	for _, option := range options.Table(&job.Options{}, &selector.Filter{}) {
		if !slices.ContainsFunc(tagsOf[Request](), func(tag string) bool { return strings.HasPrefix(tag, option.Name+",") }) {
			t.Errorf("Request lacks %s", option.Name)
		}
	}
}

func TestARequestIsReadAsItWasMeant(t *testing.T) {
	noon := time.Date(2025, 1, 1, 12, 0, 0, 0, time.FixedZone("", 3600))
	body, err := Request{
		Source: "https://prod.blob.core.windows.net/a/\uFFFF", Destinations: []string{"a", "b"}, KeepFor: 1500 * time.Millisecond, Timeout: time.Minute,
		Deadline: time.Hour, OlderThan: 48 * time.Hour, NewerThan: 72 * time.Hour, MinSize: 1000, MaxSize: 1 << 40, IfModifiedSince: noon,
		SourceContentMD5: []byte("0123456789abcdef"), SealBlob: new(false), SourceTier: []Tier{Cold},
	}.Encode()
	if err != nil || strings.ContainsRune(string(body), 0xFFFF) {
		t.Fatalf("got %s (%v)", body, err)
	}
	r := events.Decode(body)[0].Request
	got := []bool{
		r.KeepFor == 1500*time.Millisecond, r.Options.Timeout == time.Minute, r.Options.Deadline == time.Hour, r.Filter.OlderThan == 48*time.Hour,
		r.Filter.NewerThan == 72*time.Hour, r.Filter.MinSize == 1000, *r.Filter.MaxSize == 1<<40, r.Options.DestinationIf.ModifiedSince.Equal(noon),
		string(r.Options.SourceMD5) == "0123456789abcdef", !*r.Options.Seal, len(r.Destinations) == 2, r.Filter.Tiers[0] == "Cold",
	}
	if slices.Contains(got, false) {
		t.Errorf("%s is read as %+v", body, r)
	}
}

func TestAResultHasEveryField(t *testing.T) {
	if mine, theirs := tagsOf[Result](), tagsOf[job.Result](); !slices.Equal(mine, theirs) {
		t.Errorf("got %q, want %q", mine, theirs)
	}
	body := events.EncodeFailure(events.Failure{Result: job.Result{ID: "a", Outcome: job.Failed, Code: code.Leased, Notes: code.Set("").With(code.TagsLeft)}})
	for _, body := range []string{string(body), base64.StdEncoding.EncodeToString(body)} {
		result, err := DecodeResult([]byte(body))
		if err != nil || result.Err() == nil || result.Code != "leased" || !slices.Equal(result.Notes, []string{"tagsLeft"}) {
			t.Errorf("got %+v (%v)", result, err)
		}
	}
	for _, body := range []string{"", "{}", "[]", "text"} {
		if _, err := DecodeResult([]byte(body)); err == nil {
			t.Errorf("%q is taken for a result", body)
		}
	}
}

func TestNothingInternalIsImported(t *testing.T) {
	paths, _ := filepath.Glob("*.go")
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			t.Fatal(err)
		}
		for _, imported := range file.Imports {
			if strings.Contains(imported.Path.Value, "/internal/") {
				t.Errorf("%s imports %s", path, imported.Path.Value)
			}
		}
	}
}

func TestOnceNeedsTheCallersID(t *testing.T) {
	queue := QueueFunc(func(context.Context, []byte) error { return nil })
	if _, err := Submit(t.Context(), queue, Request{Rule: "photos", Recursive: true, Once: true}); err == nil || !strings.Contains(err.Error(), "once needs an id") {
		t.Errorf("got %v", err)
	}
}
