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

	"github.com/hamba/avro/v2"
)

const (
	// maxBlock is four times what the service appends at once, and bounds a block both packed and unpacked.
	maxBlock  = 16 << 20
	maxHeader = 1 << 20
)

// file is one Avro container: a header with the schema, and then blocks of records. The library's
// own container reader allocates whatever size a block claims, and cannot resume at an offset.
type file struct {
	content  *download
	schema   avro.Schema
	deflated bool
	marker   [16]byte // ends every block
	block    []byte
}

func openFile(content *download) (*file, error) {
	f, header := &file{content: content}, avro.NewReader(content, 1) // reads no further than it must
	var magic [4]byte
	if header.Read(magic[:]); header.Error == nil && string(magic[:]) != "Obj\x01" {
		return nil, errors.New("it is not an Avro file")
	}
	meta := map[string]string{}
	for count, _ := header.ReadBlockHeader(); count != 0; count, _ = header.ReadBlockHeader() {
		for ; count > 0 && header.Error == nil; count-- {
			if key := header.ReadString(); key == "avro.schema" || key == "avro.codec" {
				meta[key] = header.ReadString()
			} else {
				header.SkipBytes()
			}
			if content.offset > maxHeader {
				return nil, errors.New("its header is longer than 1 MiB")
			}
		}
	}
	header.Read(f.marker[:])
	err := cmp.Or(content.err, header.Error)
	if err != nil {
		return nil, err
	}
	codec := cmp.Or(meta["avro.codec"], "null")
	if f.deflated = codec == "deflate"; !f.deflated && codec != "null" {
		return nil, fmt.Errorf("its codec is %.40q, and only null and deflate are read", codec)
	}
	// A cache of its own, since every version of the schema uses the same names.
	if f.schema, err = avro.ParseWithCache(meta["avro.schema"], "", &avro.SchemaCache{}); err != nil {
		return nil, fmt.Errorf("its schema cannot be read: %.200q", err.Error())
	}
	return f, nil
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
		if records, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(records)), maxBlock+1)); err != nil {
			return 0, fmt.Errorf("a block cannot be unpacked: %w", err)
		} else if len(records) > maxBlock {
			return 0, errors.New("a block unpacks to more than the limit of 16 MiB")
		}
	}
	return int64(len(records)), decodeRecords(f.schema, records, count, take)
}
