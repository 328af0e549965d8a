package feed

import (
	"errors"
	"fmt"
	"io"

	"github.com/hamba/avro/v2"
)

const maxDepth = 32

// decoder walks a schema with the library's reader, and keeps the few fields that matter. The library's
// own walk does not stop at an error, so one damaged count in a map would keep it going for ever.
type decoder struct {
	*avro.Reader
	raw rawRecord
	// steps bounds the values of a block by its length. Some, such as null, take no bytes.
	steps int
}

func decodeRecords(schema avro.Schema, block []byte, count int64, take func(rawRecord) error) error {
	d := decoder{Reader: avro.NewReader(nil, 0).Reset(block), steps: 8 * len(block)}
	for range count {
		d.raw = rawRecord{}
		if d.value(schema, whole, 0); d.Error != nil {
			return fmt.Errorf("a block does not hold the %d records that it claims: %s", count, d.Error.Error())
		}
		if err := take(d.raw); err != nil {
			return err
		}
	}
	if d.Peek(); !errors.Is(d.Error, io.EOF) {
		return fmt.Errorf("a block holds more than the %d records that it claims", count)
	}
	return nil
}

// part is what a value is to us.
type part uint8

const (
	other part = iota
	whole
	data
	subject
	eventType
	eventTime
	api
	contentLength
)

var fieldsOf = [...]map[string]part{
	whole: {"data": data, "subject": subject, "eventType": eventType, "eventTime": eventTime},
	data:  {"api": api, "contentLength": contentLength},
}

func (d *decoder) fail(reason string) {
	if d.Error == nil {
		d.Error = errors.New(reason)
	}
}

func (d *decoder) value(schema avro.Schema, is part, depth int) {
	if d.steps--; d.steps < 0 || depth > maxDepth {
		d.fail("they are too many, or nested too deep")
	}
	if d.Error != nil {
		return
	}
	switch schema := schema.(type) {
	case *avro.RecordSchema:
		for _, field := range schema.Fields() {
			inner := other
			if is == whole || is == data {
				inner = fieldsOf[is][field.Name()]
			}
			d.value(field.Type(), inner, depth+1)
		}
	case *avro.RefSchema:
		d.value(schema.Schema(), is, depth+1)
	case *avro.UnionSchema:
		if i := d.ReadLong(); i >= 0 && i < int64(len(schema.Types())) {
			d.value(schema.Types()[i], is, depth+1)
		} else {
			d.fail("a union has no such branch")
		}
	case *avro.EnumSchema:
		symbol, known := schema.Symbol(int(d.ReadInt()))
		if d.raw.set(is, symbol); !known {
			d.fail("an enum has no such symbol")
		}
	case *avro.MapSchema:
		d.repeat(func() {
			d.SkipString()
			d.value(schema.Values(), other, depth+1)
		})
	case *avro.ArraySchema:
		d.repeat(func() { d.value(schema.Items(), other, depth+1) })
	case *avro.FixedSchema:
		d.SkipNBytes(schema.Size())
	default:
		d.primitive(schema.Type(), is)
	}
}

func (d *decoder) repeat(element func()) {
	for count, _ := d.ReadBlockHeader(); count != 0; count, _ = d.ReadBlockHeader() {
		for ; count > 0 && d.Error == nil; count-- {
			element()
		}
	}
}

func (d *decoder) primitive(kind avro.Type, is part) {
	switch kind {
	case avro.String, avro.Bytes:
		if is == other {
			d.SkipString()
		} else {
			d.raw.set(is, d.ReadString())
		}
	case avro.Int, avro.Long:
		if number := d.ReadLong(); is == contentLength {
			d.raw.size = max(0, number)
		}
	case avro.Boolean:
		d.SkipBool()
	case avro.Float:
		d.SkipFloat()
	case avro.Double:
		d.SkipDouble()
	default: // null
	}
}
