//go:build release

package release

import (
	"encoding/json"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

type openAPI struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

type operation struct {
	OperationID string
	Parameters  []parameter
	RequestBody body
	Responses   map[string]body
}

type parameter struct {
	Name, In string
	Required bool
	Schema   *schema
}

// body is a request's or a response's.
type body struct {
	Required bool
	Headers  map[string]parameter
	Content  map[string]struct{ Schema *schema }
}

type schema struct {
	Ref                         string `json:"$ref"`
	Type                        typeNames
	Enum                        []json.RawMessage
	Required                    []string
	Properties                  map[string]*schema
	Items, AdditionalProperties *schema
	AnyOf, OneOf, AllOf         []*schema
}

// UnmarshalJSON lets true and false stand for a schema, as JSON Schema does.
func (s *schema) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return nil
	}
	type plain schema
	return json.Unmarshal(data, (*plain)(s))
}

// typeNames is written as one name or as a list.
type typeNames []string

func (n *typeNames) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		data = []byte("[" + string(data) + "]")
	}
	return json.Unmarshal(data, (*[]string)(n))
}

func openAPIOf(t *testing.T, n node) openAPI {
	t.Helper()
	return testbed.Decode[openAPI](t, n.Send(http.MethodGet, "/openapi.json", ""), http.StatusOK)
}

func (s surface) addOpenAPI(doc openAPI) {
	requests := schemaWalk{surface: s, named: doc.Components.Schemas, isRequest: true}
	responses := schemaWalk{surface: s, named: doc.Components.Schemas}
	for path, operations := range doc.Paths {
		for method, op := range operations {
			at := "operation " + strings.ToUpper(method) + " " + path
			s.offer(at)
			s.offer(at + " has the id " + op.OperationID)
			for _, p := range op.Parameters {
				requests.field(at+" "+p.In+" "+p.Name, at, p.Required, p.Schema)
			}
			if op.RequestBody.Required {
				s.demand(at+" request body is required", at)
			}
			requests.body(at+" request", op.RequestBody)
			for status, response := range op.Responses {
				s.offer(at + " response " + status)
				responses.body(at+" response "+status, response)
			}
		}
	}
}

// schemaWalk names a field by the way to it, so renaming a schema is no break.
// A request may come to take more, and a response may come to promise more.
type schemaWalk struct {
	surface
	named     map[string]*schema
	isRequest bool
	within    []string // the references being followed, which ends a cycle
}

func (w schemaWalk) body(at string, b body) {
	for name, header := range b.Headers {
		w.field(at+" header "+name, at, header.Required, header.Schema)
	}
	for mediaType, content := range b.Content {
		w.field(at+" "+mediaType+" body", at, false, content.Schema)
	}
}

func (w schemaWalk) field(at, parent string, required bool, s *schema) {
	w.offer(at)
	if required && w.isRequest {
		w.demand(at+" is required", parent)
	} else if required {
		w.offer(at + " is always sent")
	}
	w.schema(at, s)
}

func (w schemaWalk) schema(at string, s *schema) {
	if s == nil {
		return
	}
	if s.Ref != "" && !slices.Contains(w.within, s.Ref) {
		w.within = append(slices.Clip(w.within), s.Ref)
		w.schema(at, w.named[path.Base(s.Ref)])
	}
	for _, name := range s.Type {
		w.offer(at + " may be " + name)
		if !w.isRequest {
			w.demand(at+" must be understood as "+name, at)
		}
	}
	var enum []string
	for _, value := range s.Enum {
		enum = append(enum, string(value))
	}
	w.addEnum(at, enum, w.isRequest)

	for name, property := range s.Properties {
		w.field(at+"."+name, at, slices.Contains(s.Required, name), property)
	}
	if s.Items != nil {
		w.field(at+"[]", at, false, s.Items)
	}
	if values := s.AdditionalProperties; values != nil && (values.Type != nil || values.Ref != "") {
		w.field(at+".*", at, false, values)
	}
	for _, part := range slices.Concat(s.AnyOf, s.OneOf, s.AllOf) {
		w.schema(at, part)
	}
}

func (s surface) addEnum(at string, values []string, isInput bool) {
	for _, value := range values {
		s.offer(at + " has the value " + value)
	}
	if isInput && len(values) > 0 {
		s.demand(at+" is one of a list", at)
	}
}
