package feed_test

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/hamba/avro/v2/ocf"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
)

const marker = "sixteen bytes..."

func long(n int64) string { return string(binary.AppendVarint(nil, n)) }

func text(s string) string { return long(int64(len(s))) + s }

func header(schema, codec string) string {
	return "Obj\x01" + long(2) + text("avro.schema") + text(schema) + text("avro.codec") + text(codec) + long(0) + marker
}

func block(count int64, records string) string { return long(count) + text(records) + marker }

func withField(kind string) string {
	return `{"type": "record", "name": "r", "fields": [{"name": "subject", "type": "string"}, {"name": "eventType", "type": "string"}, {"name": "f", "type": ` + kind + `}]}`
}

var created = text("/blobServices/default/containers/data/blobs/a") + text("BlobCreated")

func deflatedZeros(count int) string {
	var packed bytes.Buffer
	packer, _ := flate.NewWriter(&packed, flate.BestSpeed)
	_, _ = packer.Write(make([]byte, count))
	_ = packer.Close()
	return packed.String()
}

func TestDamageIsNamedAndCostsLittleMemory(t *testing.T) {
	plain := header(withField(`"null"`), "null")
	of := func(kind, value string) string { return header(withField(kind), "null") + block(1, created+value) }
	for name, test := range map[string]struct{ file, want string }{
		"no Avro":            {"<html>Bad gateway</html>", "not an Avro file"},
		"a terabyte block":   {plain + long(1) + long(1<<40), "the limit is 16 MiB"},
		"a negative size":    {plain + long(1) + long(-1), "the limit is 16 MiB"},
		"a terabyte unpacks": {header(withField(`"null"`), "deflate") + block(1, deflatedZeros(128<<20)), "unpacks to more than the limit"},
		"bad deflate":        {header(withField(`"null"`), "deflate") + block(1, "\xff\xff"), "cannot be unpacked"},
		"a terabyte schema":  {"Obj\x01" + long(1) + text("avro.schema") + long(1<<40), "at byte 0"},
		"an endless header":  {"Obj\x01" + long(1<<60) + strings.Repeat("\x00", 2<<20), "longer than 1 MiB"},
		"a terabyte subject": {plain + block(1, long(1<<40)), "does not hold"},
		"a terabyte skipped": {of(`"string"`, long(1<<40)), "does not hold"},
		"a terabyte fixed":   {of(`{"type": "fixed", "name": "x", "size": 1000000000000}`, ""), "does not hold"},
		"endless nulls":      {of(`{"type": "array", "items": "null"}`, long(1<<60)), "too many"},
		"an endless map":     {of(`{"type": "map", "values": "string"}`, long(1<<60)), "does not hold"},
		"an endless nest":    {of(`"r"`, strings.Repeat("\x00", 1000)), "nested too deep"},
		"no such branch":     {of(`["null", "string"]`, long(7)), "no such branch"},
		"no such symbol":     {of(`{"type": "enum", "name": "e", "symbols": ["x"]}`, long(7)), "no such symbol"},
		"too few records":    {plain + block(1<<60, created), "does not hold"},
		"too many records":   {plain + block(1, created+created), "holds more than"},
		"another marker":     {plain + long(1) + text(created) + strings.ToUpper(marker), "does not end in the file's marker"},
		"another codec":      {header(withField(`"null"`), "xz\x1b"), `its codec is "xz\x1b"`},
		"no schema":          {header("{", "null"), "schema cannot be read"},
		"another schema":     {header(`"long"`, "null") + block(1, long(1)), "names no blob"},
		"another subject":    {plain + block(1, text("/somewhere")+text("BlobCreated")), "names no blob"},
	} {
		a, at := holding(t, []byte(test.file))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _, err := a.read(&at)
		runtime.ReadMemStats(&after)
		if !fault.Has(err, code.FeedDamaged) || !fault.Is(err, fault.Permanent) || !strings.Contains(err.Error(), firstFile) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got %v, want %q", name, err, test.want)
		}
		if allocated := (after.TotalAlloc - before.TotalAlloc) >> 20; allocated > 100 {
			t.Errorf("%s: %d MiB were allocated", name, allocated)
		}
	}
}

func TestAFileCutAnywhereButBetweenBlocksIsAnError(t *testing.T) {
	head, one := header(withField(`"null"`), "null"), block(1, created)
	whole := head + one + one
	for length := 1; length < len(whole); length++ {
		a, at := holding(t, []byte(whole[:length]))
		_, _, err := a.read(&at)
		if between := length == len(head) || length == len(head+one); !between && (!fault.Has(err, code.FeedDamaged) || !strings.Contains(err.Error(), "cut short")) {
			t.Fatalf("cut to %d bytes: %v", length, err)
		}
	}
}

func TestAFileThatHasShrunkIsAnError(t *testing.T) {
	a := newAccount(t)
	a.follows, a.Shards = true, 1
	at := a.here()
	a.change(0, "a")
	short := a.file(firstFile)
	a.change(0, "b")
	a.wantNames(&at, "a", "b")
	a.Put(firstFile, short)
	if _, _, err := a.read(&at); !fault.Has(err, code.FeedDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestADamagedIndexIsAnError(t *testing.T) {
	for _, test := range [][2]string{
		{"meta/segments.json", `{"lastConsumable": "2025-`}, {"meta/segments.json", `{}`}, {"meta/segments.json", ``},
		{firstManifest, `{"chunkFilePaths": [`}, {firstManifest, `{}`}, {firstManifest, `{"chunkFilePaths": ["private/secrets/"]}`},
		{firstManifest, `{"chunkFilePaths": ["$blobchangefeed/log/../../private/"]}`},
	} {
		a := newAccount(t)
		at := a.here()
		a.change(0, "a")
		a.Put(test[0], []byte(test[1]))
		if _, _, err := a.read(&at); !fault.Has(err, code.FeedDamaged) || !strings.Contains(err.Error(), test[0]) {
			t.Errorf("%s as %q: got %v", test[0], test[1], err)
		}
	}
}

func TestEachFileIsReadByItsOwnSchema(t *testing.T) {
	type values = map[string]any // the library's form of a record
	const subject = "/blobServices/default/containers/data/blobs/a"
	for name, test := range map[string]struct {
		fields string
		record values
	}{
		"an older one, with no size": {
			`{"name": "eventType", "type": "string"}, {"name": "subject", "type": "string"}`, values{"eventType": "BlobDeleted", "subject": subject},
		},
		"a newer one, with every type and a subject that is not the record's": {
			`{"name": "flag", "type": "boolean"}, {"name": "share", "type": "float"}, {"name": "ratio", "type": "double"}, {"name": "count", "type": "int"},
			{"name": "digest", "type": {"type": "fixed", "name": "four", "size": 4}}, {"name": "raw", "type": "bytes"},
			{"name": "subject", "type": ["null", "string"]}, {"name": "eventType", "type": {"type": "enum", "name": "EventTypeEnum", "symbols": ["New", "BlobDeleted"]}},
			{"name": "earlier", "type": {"type": "array", "items": {"type": "record", "name": "inner", "fields": [{"name": "subject", "type": "string"}]}}},
			{"name": "byName", "type": {"type": "map", "values": "inner"}}, {"name": "when", "type": {"type": "long", "logicalType": "timestamp-millis"}}`,
			values{
				"flag": true, "share": float32(1), "ratio": 2.0, "count": 3, "digest": [4]byte{1}, "raw": []byte("x"), "subject": values{"string": subject}, "eventType": "BlobDeleted",
				"earlier": []values{{"subject": "no"}}, "byName": values{"k": values{"subject": "no"}}, "when": int64(5),
			},
		},
	} {
		var file bytes.Buffer
		encoder, err := ocf.NewEncoder(`{"type": "record", "name": "BlobChangeEvent", "fields": [`+test.fields+`]}`, &file)
		if err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(encoder.Encode(test.record), encoder.Encode(test.record), encoder.Close()); err != nil {
			t.Fatal(err)
		}
		a, at := holding(t, file.Bytes())
		want := feed.Record{Container: "data", Name: "a", Kind: feed.Deleted}
		if records, _, err := a.read(&at); err != nil || !slices.Equal(records, []feed.Record{want, want}) {
			t.Errorf("%s: got %v, %v", name, records, err)
		}
	}
}

func FuzzFile(f *testing.F) {
	sound := newAccount(f)
	sound.Shards, sound.BlockRecords = 1, 2
	sound.change(0, numbered(3)...)
	f.Add(sound.file(firstFile))
	f.Add([]byte(header(changefeed.Schema, "deflate") + block(1, deflatedZeros(30))))
	f.Add([]byte(header(withField(`{"type": "map", "values": ["null", "r"]}`), "null") + block(1, created+long(0))))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, file []byte) {
		a, at := holding(t, file)
		_, _, err := a.read(&at)
		if _, gap := errors.AsType[*feed.Gap](err); gap != (len(file) == 0) || !gap && err != nil && !fault.Has(err, code.FeedDamaged) {
			t.Errorf("got %v", err)
		}
	})
}
