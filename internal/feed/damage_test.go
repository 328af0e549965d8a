package feed_test

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/avro"
	"github.com/twmb/avro/ocf"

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

func field(name, kind string) string { return `{"name": "` + name + `", "type": ` + kind + `}` }

func record(name string, fields ...string) string {
	return `{"type": "record", "name": "` + name + `", "fields": [` + strings.Join(fields, ", ") + `]}`
}

// doubling is a type of 2^60 leaves. Each field on the way to them has the attributes.
func doubling(leaf, attributes string) string {
	kind := record("d0", field("a", leaf))
	for i := range 60 {
		kind = record(fmt.Sprint("d", i+1), field("a", kind+attributes), field("b", fmt.Sprintf(`"d%d"`, i)+attributes))
	}
	return kind
}

// chain is one number inside so many records.
func chain(length int) string {
	kind := `"int"`
	for i := range length {
		kind = record(fmt.Sprint("c", i), field("a", kind))
	}
	return kind
}

// inLongNamespace has so many types, whose full names are each half as long as a header may be.
func inLongNamespace(types int) string {
	var fields []string
	for _, name := range numbered(types) {
		fields = append(fields, field(name, `{"type": "fixed", "name": "`+name+`", "size": 1}`))
	}
	return record(strings.Repeat("n", 16<<10)+".x", fields...)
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
		"an endless header":  {"Obj\x01" + long(1<<60) + strings.Repeat("\x00", 2<<20), "longer than 32 KiB"},
		"a terabyte subject": {plain + block(1, long(1<<40)), "does not hold"},
		"a terabyte skipped": {of(`"string"`, long(1<<40)), "does not hold"},
		"a terabyte fixed":   {of(`{"type": "fixed", "name": "x", "size": 1000000000000}`, ""), "does not hold"},
		"endless nulls":      {of(`{"type": "array", "items": "null"}`, long(1<<60)), "too many"},
		"an endless map":     {of(`{"type": "map", "values": "string"}`, long(1<<60)), "does not hold"},
		"an endless nest":    {of(`"r"`, strings.Repeat("\x00", 4000)), "recursion limit"},
		"no such branch":     {of(`["null", "string"]`, long(7)), "union index 7 out of range"},
		"no such symbol":     {header(record("r", field("eventType", `{"type": "enum", "name": "e", "symbols": ["x"]}`)), "null") + block(1, long(7)), "enum index 7 out of range"},
		"too few records":    {plain + block(1<<60, created), "does not hold"},
		"too many records":   {plain + block(1, created+created), "holds more than"},
		"another marker":     {plain + long(1) + text(created) + strings.ToUpper(marker), "does not end in the file's marker"},
		"another codec":      {header(withField(`"null"`), "xz\x1b"), `its codec is "xz\x1b"`},
		"no schema":          {header("{", "null"), "schema cannot be read"},
		"another schema":     {header(record("r", field("n", `"long"`)), "null") + block(1, long(1)), "names no blob"},
		"no record":          {header(`"long"`, "null") + block(1, long(1)), "Avro type long"},
		"empty records":      {header(record("r"), "null") + block(1<<60, ""), "names no blob"},
		"doubling nulls":     {of(doubling(`"null"`, ""), ""), "too many"},
		"doubling fixed":     {of(doubling(`{"type": "fixed", "name": "x", "size": 0}`, ""), ""), "too many"},
		"doubling defaults":  {of(doubling(`"int", "default": 1`, `, "default": {}`), ""), "does not hold"},
		"escaped defaults":   {of(doubling(`"int", "\u0064efault": 1`, `, "\u0064efault": {}`), ""), "does not hold"},
		"a name used early":  {of(record("x", field("a", `"y"`), field("b", record("y"))), ""), "schema cannot be read"},
		"a type named array": {of(record("x", field("a", record("array")), field("b", `{"type": "array", "items": "array"}`)), ""), "too many"},
		"a type named enum":  {of(record("x", field("a", record("enum")), field("b", `{"type": "array", "items": "enum"}`)), ""), "too many"},
		"a long chain":       {of(chain(100), long(1)), "too many"},
		"a long namespace":   {of(inLongNamespace(200), ""), "does not hold"},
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
		encoder, err := ocf.NewWriter(&file, avro.MustParse(record("BlobChangeEvent", test.fields)))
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

func TestASchemaMayGrow(t *testing.T) {
	pair := record("a.pair", field("x", record("one", field("n", `"long"`))), field("y", `"one"`), field("z", `"a.one"`))
	for name, test := range map[string]struct{ kind, value string }{
		"records that hold only records": {pair, long(1) + long(2) + long(3)},
		"an empty record":                {`["null", ` + record("empty") + `]`, long(1)},
		"a tree":                         {`{"type": "array", "items": "r"}`, long(1) + created + long(0) + long(0)},
		"a map of nulls":                 {`{"type": "map", "values": "null"}`, long(1) + text("k") + long(0)},
		"a map that gives its size":      {`{"type": "map", "values": "long"}`, long(-1) + text(text("k")+long(1)) + long(0)},
		"a type that is named again":     {record("x", field("a", `{"type": "enum", "name": "e", "symbols": ["default"]}`), field("b", `{"type": "e"}`)), long(0) + long(0)},
		"escapes in a description":       {`"long", "doc": "\u00e9 c:\\users \"default\""`, long(1)},
	} {
		a, at := holding(t, []byte(header(withField(test.kind), "null")+block(1, created+test.value)))
		if records, _, err := a.read(&at); err != nil || len(records) != 1 {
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
	f.Add([]byte(header(withField(doubling(`"int"`, "")), "null") + block(1, created)))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, file []byte) {
		a, at := holding(t, file)
		_, _, err := a.read(&at)
		if _, gap := errors.AsType[*feed.Gap](err); gap != (len(file) == 0) || !gap && err != nil && !fault.Has(err, code.FeedDamaged) {
			t.Errorf("got %v", err)
		}
	})
}
