package feed

import (
	"bytes"
	"cmp"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/twmb/avro"
)

const (
	magic = "Obj\x01"
	// maxBlock is four times what the service appends at once, and bounds a block both packed and unpacked.
	maxBlock = 16 << 20
	// maxHeader is 13 times the recorded ones, and within firstRange. A schema can cost the square of its length.
	maxHeader = 32 << 10
)

// file is one Avro container: a header with the schema, and then blocks of records. The library's
// own container reader does not tell where a block ends, and cannot resume at an offset.
type file struct {
	content  *download
	schema   *avro.Schema
	deflated bool
	marker   [16]byte // ends every block
	block    []byte
}

var headerSchema = sync.OnceValue(func() *avro.Schema {
	return avro.MustParse(`{"type": "record", "name": "header", "fields": [
		{"name": "Magic", "type": {"type": "fixed", "name": "magic", "size": 4}},
		{"name": "Meta", "type": {"type": "map", "values": "string"}},
		{"name": "Marker", "type": {"type": "fixed", "name": "marker", "size": 16}}]}`)
})

func openFile(content *download) (*file, error) {
	if err := content.fill(); err != nil {
		return nil, err
	}
	start := content.ahead[:min(len(content.ahead), maxHeader)]
	var header struct {
		Magic  [4]byte
		Meta   map[string]string
		Marker [16]byte
	}
	rest, err := headerSchema().Decode(start, &header)
	codec := cmp.Or(header.Meta["avro.codec"], "null")
	switch {
	case len(start) >= len(magic) && !bytes.HasPrefix(start, []byte(magic)):
		return nil, errors.New("it is not an Avro file")
	case err != nil && len(start) < maxHeader:
		return nil, fmt.Errorf("%w, or its header is damaged", errCutShort)
	case err != nil:
		return nil, errors.New("its header is damaged, or longer than 32 KiB")
	case codec != "null" && codec != "deflate":
		return nil, fmt.Errorf("its codec is %.40q, and only null and deflate are read", codec)
	}
	schema, err := parseSchema(header.Meta["avro.schema"])
	if err != nil {
		return nil, fmt.Errorf("its schema cannot be read: %.200q", err.Error())
	}
	content.seek(int64(len(start) - len(rest)))
	return &file{content: content, schema: schema, deflated: codec == "deflate", marker: header.Marker}, nil
}

// readBlock gives out the next block's records, and returns its unpacked length.
func (f *file) readBlock(take func(rawRecord) error) (int64, error) {
	count, err := binary.ReadVarint(f.content) // Avro's long is Go's varint
	if err != nil {
		return 0, err
	}
	size, err := binary.ReadVarint(f.content)
	if err != nil {
		return 0, err
	}
	if count < 0 || size < 0 || size > maxBlock {
		return 0, fmt.Errorf("a block claims %d records in %d bytes, and the limit is 16 MiB", count, size)
	}
	length := int(size) + len(f.marker)
	f.block = slices.Grow(f.block[:0], length)[:length]
	if _, err := io.ReadFull(f.content, f.block); err != nil {
		return 0, err
	}
	records, whole := bytes.CutSuffix(f.block, f.marker[:])
	if !whole {
		return 0, errors.New("a block does not end in the file's marker")
	}
	if f.deflated {
		records, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(records)), maxBlock+1))
		if err != nil {
			return 0, fmt.Errorf("a block cannot be unpacked: %w", err)
		}
		if len(records) > maxBlock {
			return 0, errors.New("a block unpacks to more than the limit of 16 MiB")
		}
	}
	return int64(len(records)), decodeRecords(f.schema, records, count, take)
}
