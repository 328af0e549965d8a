// Package schemas_test makes the JSON Schemas in this folder from the tables of options.
package schemas_test

import (
	"encoding/json"
	"flag"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/options"
)

var update = flag.Bool("update", false, "write the schemas")

func objectOf(keys []options.Option) *jsonschema.Schema {
	object := &jsonschema.Schema{Type: "object", Properties: map[string]*jsonschema.Schema{}, AdditionalProperties: &jsonschema.Schema{Not: &jsonschema.Schema{}}}
	for _, key := range keys {
		if key.Type != options.Hidden {
			object.Properties[key.Name] = schemaOf(key.Form)
			object.Properties[key.Name].Description = key.Help
			object.PropertyOrder = append(object.PropertyOrder, key.Name)
		}
	}
	return object
}

var typeNames = map[options.Type]string{options.String: "string", options.Switch: "boolean", options.Integer: "integer", options.Number: "number"}

func schemaOf(form options.Form) *jsonschema.Schema {
	one := &jsonschema.Schema{Type: typeNames[form.Type]}
	for _, choice := range form.Choices {
		one.Enum = append(one.Enum, choice)
	}
	switch form.Type {
	case options.StringOrInteger:
		one.Types = []string{"string", "integer"}
	case options.Object:
		one = objectOf(form.Keys)
	default:
	}
	switch {
	case form.Shape == options.Pairs:
		return &jsonschema.Schema{Type: "object", AdditionalProperties: one}
	case form.Shape == options.Values && form.Type == options.Object:
		return &jsonschema.Schema{Type: "array", Items: one}
	case form.Shape == options.Values:
		return &jsonschema.Schema{AnyOf: []*jsonschema.Schema{one, {Type: "array", Items: one.CloneSchemas()}}}
	}
	return one
}

func document(title string, schema *jsonschema.Schema) *jsonschema.Schema {
	schema.Schema, schema.Title = "http://json-schema.org/draft-07/schema#", title
	schema.Properties["$schema"] = &jsonschema.Schema{Type: "string"}
	return schema
}

func configuration() *jsonschema.Schema {
	schema := objectOf(config.Keys())
	schema.Properties["rules"].Items.Required = []string{"from"}
	return document("blobferry configuration", schema)
}

func request() *jsonschema.Schema {
	schema := objectOf(events.RequestKeys())
	for _, key := range []string{"source", "rule", "abort", "follow"} {
		schema.AnyOf = append(schema.AnyOf, &jsonschema.Schema{Required: []string{key}})
	}
	schema.PatternProperties = map[string]*jsonschema.Schema{"^sent-": {Type: "null"}}
	return document("blobferry request", schema)
}

// result allows other fields, since a later release may add some.
func result() *jsonschema.Schema {
	schema := objectOf(options.ResultKeys)
	schema.AdditionalProperties = nil
	schema.Properties["notes"] = &jsonschema.Schema{Description: schema.Properties["notes"].Description, Type: "array", Items: &jsonschema.Schema{Type: "string"}}
	for field := range reflect.TypeFor[job.Result]().Fields() {
		if name := field.Tag.Get("json"); !strings.Contains(name, ",") {
			schema.Required = append(schema.Required, name)
		}
	}
	return document("blobferry result", schema)
}

func TestTheSchemasAreUpToDate(t *testing.T) {
	for name, schema := range map[string]*jsonschema.Schema{"config": configuration(), "request": request(), "result": result()} {
		text, err := json.MarshalIndent(schema, "", "  ")
		path, want := name+".schema.json", string(text)+"\n"
		if err == nil && *update {
			err = os.WriteFile(path, []byte(want), 0o600)
		}
		if have, _ := os.ReadFile(path); err != nil || string(have) != want {
			t.Errorf("%s is out of date (%v); run go test ./schemas -update", path, err)
		}
	}
}

func TestEachFieldOfAResultIsDescribed(t *testing.T) {
	described := result().Properties
	for field := range reflect.TypeFor[job.Result]().Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); described[name] == nil {
			t.Errorf("options.ResultKeys lacks %s", name)
		}
	}
}
