//go:build release

package release

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/openapi"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func openAPIOf(t *testing.T, n node) openapi.Description {
	t.Helper()
	return testbed.Decode[openapi.Description](t, n.Send(http.MethodGet, "/openapi.json", ""), http.StatusOK)
}

func (s surface) addOpenAPI(doc openapi.Description) {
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
	named     map[string]*openapi.Schema
	isRequest bool
	within    []string // the references being followed, which ends a cycle
}

func (w schemaWalk) body(at string, b openapi.Message) {
	for name, header := range b.Headers {
		w.field(at+" header "+name, at, header.Required, header.Schema)
	}
	for mediaType, content := range b.Content {
		w.field(at+" "+mediaType+" body", at, false, content.Schema)
	}
}

func (w schemaWalk) field(at, parent string, required bool, s *openapi.Schema) {
	w.offer(at)
	if required && w.isRequest {
		w.demand(at+" is required", parent)
	} else if required {
		w.offer(at + " is always sent")
	}
	w.schema(at, s)
}

func (w schemaWalk) schema(at string, s *openapi.Schema) {
	if s == nil {
		return
	}
	if s.Ref != "" && !slices.Contains(w.within, s.Ref) {
		w.within = append(slices.Clip(w.within), s.Ref)
		w.schema(at, w.named[s.Name()])
	}
	for _, name := range s.Type {
		w.offer(at + " may be " + name)
		if !w.isRequest {
			w.demand(at+" must be understood as "+name, at)
		}
	}
	var enum []string
	for _, value := range s.Enum {
		enum = append(enum, strconv.Quote(value))
	}
	w.addEnum(at, enum, w.isRequest)

	for name, property := range s.Properties {
		w.field(at+"."+name, at, slices.Contains(s.Required, name), property)
	}
	if s.Items != nil {
		w.field(at+"[]", at, false, s.Items)
	}
	if values := s.Values(); values != nil {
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
