// Package changefeed writes an account's change feed, which no emulator does. Its files come
// from the Avro library's own encoder, and are laid out as the recorded ones are.
package changefeed

import (
	"bytes"
	"cmp"
	"compress/flate"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/twmb/avro"
	"github.com/twmb/avro/ocf"
)

// Container holds a feed.
const Container = "$blobchangefeed"

// Writer is the service's side of a feed. A segment is an hour, and the one at lastConsumable
// grows and says Publishing until a later one begins, as in the live service.
type Writer struct {
	// Put stores a file, whose name is relative to the Container. With no content, it deletes it.
	Put func(name string, content []byte)
	// Each of these may be zero.
	Shards, BlockRecords, FileRecords int
	// FinalAtOnce has a segment say that it is final while it still grows. The service is not known to do that.
	FinalAtOnce bool
	Deflate     bool

	pending  []Record
	segments []*segment
}

type segment struct {
	begin  time.Time
	shards []shard
}

type shard struct {
	files, records int
	content        *bytes.Buffer // of its last file
	encoder        *ocf.Writer
	unsaved        bool
}

var schema = avro.MustParse(Schema)

// TurnOn writes what an account has before its first change.
func (w *Writer) TurnOn() {
	placeholder := &segment{begin: time.Date(1601, 1, 1, 0, 0, 0, 0, time.UTC), shards: make([]shard, 1)}
	w.writeManifest(placeholder, "Finalized")
	w.writeLastConsumable(placeholder.begin)
}

// Add takes changes, which show once they are published.
func (w *Writer) Add(records ...Record) { w.pending = append(w.pending, records...) }

// Publish appends what was added to the segment of this hour. Quiet hours have none.
func (w *Writer) Publish(now time.Time) {
	if len(w.pending) == 0 {
		return
	}
	begin := now.UTC().Truncate(time.Hour)
	if n := len(w.segments); n == 0 || w.segments[n-1].begin.Before(begin) {
		if n > 0 {
			w.writeManifest(w.segments[n-1], "Finalized")
		}
		w.segments = append(w.segments, &segment{begin: begin, shards: make([]shard, cmp.Or(w.Shards, 3))})
	}
	s := w.segments[len(w.segments)-1]
	for _, record := range w.pending {
		w.append(s, int(crc32.ChecksumIEEE([]byte(record.Name)))%len(s.shards), record)
	}
	for i := range s.shards {
		w.save(s, i)
	}
	w.pending = nil
	w.writeManifest(s, map[bool]string{false: "Publishing", true: "Finalized"}[w.FinalAtOnce])
	w.writeLastConsumable(s.begin)
}

// Expire deletes the segments that ended by a time, as retention does.
func (w *Writer) Expire(by time.Time) {
	w.segments = slices.DeleteFunc(w.segments, func(s *segment) bool {
		if s.begin.Add(time.Hour).After(by) {
			return false
		}
		for i, shard := range s.shards {
			for file := range shard.files {
				w.Put(s.file(i, file), nil)
			}
		}
		w.Put(s.manifest(), nil)
		return true
	})
}

func (w *Writer) append(s *segment, i int, record Record) {
	shard := &s.shards[i]
	if shard.files == 0 || shard.records == cmp.Or(w.FileRecords, 100_000) {
		w.save(s, i)
		content := new(bytes.Buffer)
		options := []ocf.WriterOpt{
			ocf.WithBlockCount(cmp.Or(w.BlockRecords, 1000)), ocf.WithBlockBytes(math.MaxInt32), // only the count ends a block
			ocf.WithSyncMarker([16]byte{0: 0xb1, 15: 0x0b}), // not random, so that a seed replays
		}
		if w.Deflate {
			options = append(options, ocf.WithCodec(ocf.DeflateCodec(flate.DefaultCompression)))
		}
		encoder, err := ocf.NewWriter(content, schema, options...)
		check(err)
		shard.files, shard.records, shard.content, shard.encoder = shard.files+1, 0, content, encoder
	}
	check(shard.encoder.Encode(record.event()))
	shard.records, shard.unsaved = shard.records+1, true
}

func (w *Writer) save(s *segment, i int) {
	if shard := &s.shards[i]; shard.unsaved {
		check(shard.encoder.Flush())
		w.Put(s.file(i, shard.files-1), shard.content.Bytes())
		shard.unsaved = false
	}
}

func check(err error) {
	if err != nil {
		panic(err) // only a record that the schema has no place for
	}
}

const hourFolder = "2006/01/02/1504/"

func (s *segment) manifest() string {
	return "idx/segments/" + s.begin.Format(hourFolder) + "meta.json"
}

func (s *segment) folder(shard int) string {
	return fmt.Sprintf("log/%02d/%s", shard, s.begin.Format(hourFolder))
}

func (s *segment) file(shard, number int) string {
	return fmt.Sprintf("%s%05d.avro", s.folder(shard), number)
}

const timeLayout = "2006-01-02T15:04:05.000Z"

func (w *Writer) writeManifest(s *segment, status string) {
	var paths []string
	for i := range s.shards {
		paths = append(paths, `"`+Container+"/"+s.folder(i)+`"`)
	}
	w.Put(s.manifest(), fmt.Appendf(nil, `{"version":0,"begin":%q,"intervalSecs":3600,"status":%q,"chunkFilePaths":[%s]}`, s.begin.Format(timeLayout), status, strings.Join(paths, ",")))
}

func (w *Writer) writeLastConsumable(begin time.Time) {
	w.Put("meta/segments.json", fmt.Appendf(nil, `{"version":0,"lastConsumable":%q}`, begin.Format(timeLayout)))
}
