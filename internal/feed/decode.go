package feed

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/avro"
)

func decodeRecords(schema *avro.Schema, block []byte, count int64, take func(rawRecord) error) (err error) {
	var raw rawRecord
	options := []avro.Opt{avro.SkipUnknown()}
	for range count {
		raw = rawRecord{}
		block, err = schema.Decode(block, &raw, options...)
		if err != nil {
			cause := cmp.Or(errors.Unwrap(err), err) // the wrapper blames our Go type for any damage
			return fmt.Errorf("a block does not hold the %d records that it claims: %.200q", count, cause.Error())
		}
		if err := take(raw); err != nil {
			return err
		}
	}
	if len(block) > 0 {
		return fmt.Errorf("a block holds more than the %d records that it claims", count)
	}
	return nil
}

// hideDefaults renames the key, and spoils escapes that could spell it. Reading needs no default, and the
// library would expand each: 60 records that each default to two of the one before make 2^60 values.
var hideDefaults = strings.NewReplacer(`"default"`, `"default_"`, `\\`, `\\`, `\u`, `_u`)

func parseSchema(text string) (*avro.Schema, error) {
	schema, err := avro.Parse(hideDefaults.Replace(text))
	if err != nil {
		return nil, err
	}
	check := densityCheck{named: map[string]int{}}
	check.surplus(schema.Root(), "")
	if check.failed {
		return nil, errors.New("it allows too many values that take no bytes")
	}
	return schema, nil
}

const valuesPerByte = 8

// densityCheck keeps the time that a block takes in proportion to its length. The library bounds counts,
// sizes and depth, but nulls and records take no bytes, and it would walk 2^60 of them.
type densityCheck struct {
	named  map[string]int // surpluses, by full name
	failed bool
}

// surplus is how many values a type can hold beyond valuesPerByte for each byte: 1 for null, -7 for a long.
func (c *densityCheck) surplus(node *avro.SchemaNode, namespace string) int {
	surplus, name := 1-valuesPerByte, fullName(node.Namespace, node.Name)
	defines := node.Name != "" // or else even "enum" is the name of a type
	switch kind := node.Type; {
	case slices.Contains([]string{"boolean", "int", "long", "float", "double", "bytes", "string"}, kind):
	case kind == "null":
		surplus = 1
	case defines && kind == "enum":
		c.named[name] = surplus
	case defines && kind == "fixed":
		surplus = 1 - valuesPerByte*min(node.Size, 1)
		c.named[name] = surplus
	case defines && (kind == "record" || kind == "error"):
		surplus, c.named[name] = 1, 0 // it can hold itself only behind a branch or a count, which takes a byte
		for i := range node.Fields {
			surplus += c.surplus(&node.Fields[i].Type, name[:max(0, strings.LastIndex(name, "."))])
		}
		surplus = max(surplus, -valuesPerByte) // a damaged record may not have the bytes that it promises
		c.named[name] = surplus
		c.failed = c.failed || surplus > valuesPerByte
	case len(node.Branches) > 0:
		for i := range node.Branches {
			surplus = max(surplus, 1-valuesPerByte+c.surplus(&node.Branches[i], namespace))
		}
	case kind == "map" && node.Values != nil:
		c.surplus(node.Values, namespace) // each key's byte pays for its value
	case kind == "array" && node.Items != nil:
		each := c.surplus(node.Items, namespace)
		c.failed = c.failed || each > 0
	default:
		known, defined := c.named[fullName(namespace, kind)]
		surplus, c.failed = known, c.failed || !defined
	}
	return surplus
}

func fullName(namespace, name string) string {
	if namespace == "" || strings.Contains(name, ".") {
		return name
	}
	return namespace + "." + name
}
