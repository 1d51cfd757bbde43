// Package openapi reads /openapi.json, for the tests and for the generator of the clients' types.
package openapi

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// Description is the whole document.
type Description struct {
	Paths      map[string]map[string]Route
	Components struct{ Schemas map[string]*Schema }
}

// Route is one method on one path.
type Route struct {
	OperationID string
	Parameters  []Parameter
	RequestBody Message
	Responses   map[string]Message
}

// Parameter is a part of a route's path, query or headers, or a header of a response.
type Parameter struct {
	Name, In string
	Required bool
	Schema   *Schema
}

// Message is a request's body, or a response.
type Message struct {
	Required bool
	Headers  map[string]Parameter
	Content  map[string]struct{ Schema *Schema }
}

func (m Message) schema() *Schema { return m.Content["application/json"].Schema }

// Body is nil for a route that takes no JSON.
func (r Route) Body() *Schema { return r.RequestBody.schema() }

// Answer is nil for a route that gives no JSON.
func (r Route) Answer() *Schema {
	return cmp.Or(r.Responses["201"].schema(), r.Responses["202"].schema(), r.Responses["200"].schema())
}

// Schema is the part of JSON Schema that the API uses.
type Schema struct {
	Ref                  string `json:"$ref"`
	AnyOf, OneOf, AllOf  []*Schema
	Type                 Types
	Format, Description  string
	Enum, Required       []string
	Properties           map[string]*Schema
	Items                *Schema
	AdditionalProperties json.RawMessage
	ReadOnly             bool
}

// Types is one JSON type, and then "null" if that is allowed too.
type Types []string

// UnmarshalJSON implements json.Unmarshaler.
func (t *Types) UnmarshalJSON(b []byte) error {
	if b[0] == '"' {
		b = fmt.Appendf(nil, "[%s]", b)
	}
	return json.Unmarshal(b, (*[]string)(t))
}

// Values is the schema of a map's values, or nil.
func (s *Schema) Values() *Schema {
	var values Schema
	if json.Unmarshal(s.AdditionalProperties, &values) != nil || values.Type == nil && values.Ref == "" {
		return nil
	}
	return &values
}

// Name is that of the schema which s refers to, or "".
func (s *Schema) Name() string {
	if s.isOrNull() {
		return s.AnyOf[0].Name()
	}
	return strings.TrimPrefix(s.Ref, "#/components/schemas/")
}

func (s *Schema) isOrNull() bool {
	return len(s.AnyOf) == 2 && slices.Equal(s.AnyOf[1].Type, Types{"null"})
}

// Resolve follows references, and reads "X or null" as a nullable X.
func (d Description) Resolve(s *Schema) *Schema {
	switch {
	case s.Ref != "":
		return d.Components.Schemas[s.Name()]
	case s.isOrNull():
		nullable := *d.Resolve(s.AnyOf[0])
		nullable.Type = slices.Concat(nullable.Type, Types{"null"})
		return &nullable
	}
	return s
}

// Item is what a page lists, or nil if the answer is no page.
func (d Description) Item(answer *Schema) *Schema {
	if fields := d.Resolve(answer).Properties; len(fields) == 2 && fields["data"] != nil && fields["nextCursor"] != nil {
		return fields["data"].Items
	}
	return nil
}
