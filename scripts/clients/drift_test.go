//go:build clients

package clients

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// method is what a client's describing script prints of one method. The script
// makes arguments from the method's types, calls it, and records what it sends.
type method struct {
	Name, Method, Path string
	Query              []string
	Full, Least        any     // the body with every argument given, and with only those that are required
	Nulls              any     // the body with null wherever the types allow it
	Answer             *schema // its result's type; nil for none
}

// description is what matters here of /openapi.json.
type description struct {
	Paths map[string]map[string]struct {
		Parameters  []struct{ Name, In string }
		RequestBody content
		Responses   map[string]content
	}
	Components struct{ Schemas map[string]*schema }
}

type content struct {
	Content map[string]struct{ Schema *schema }
}

func (c content) schema() *schema { return c.Content["application/json"].Schema }

type schema struct {
	Ref                  string `json:"$ref"`
	AnyOf                []*schema
	Type                 types
	Enum, Required       []string
	Properties           map[string]*schema
	Items                *schema
	AdditionalProperties json.RawMessage
	ReadOnly             bool
}

type types []string

func (t *types) UnmarshalJSON(b []byte) error {
	if b[0] == '"' {
		b = fmt.Appendf(nil, "[%s]", b)
	}
	return json.Unmarshal(b, (*[]string)(t))
}

// values is the schema of a map's values, or nil.
func (s *schema) values() *schema {
	var values schema
	if json.Unmarshal(s.AdditionalProperties, &values) != nil || values.Type == nil {
		return nil
	}
	return &values
}

func (d description) schema(name string) *schema { return d.Components.Schemas[name] }

// resolve follows references, and reads "X or null" as a nullable X.
func (d description) resolve(s *schema) *schema {
	switch {
	case s.Ref != "":
		return d.schema(strings.TrimPrefix(s.Ref, "#/components/schemas/"))
	case len(s.AnyOf) == 2 && slices.Equal(s.AnyOf[1].Type, types{"null"}):
		nullable := *d.resolve(s.AnyOf[0])
		nullable.Type = slices.Concat(nullable.Type, types{"null"})
		return &nullable
	}
	return s
}

var (
	// The routes for deciding, keys, owners and statements, but for bulk transfers.
	covered   = regexp.MustCompile(`^/v1/(verify|limit|statements|holds/|keys$|keys/(revoke|\{)|keyspaces/\{name\}/owners)`)
	parameter = regexp.MustCompile(`\{\w+\}`)
)

// comparison collects the differences between a client and the API.
type comparison struct {
	description
	found []string
}

func (c *comparison) note(where, format string, args ...any) {
	c.found = append(c.found, where+": "+fmt.Sprintf(format, args...))
}

// drifts wants the scripts to have passed "sample" for each part of a path.
func (d description) drifts(methods []method) []string {
	c, called := &comparison{description: d}, map[string]bool{}
	for path, routes := range d.Paths {
		for verb, route := range routes {
			verb = strings.ToUpper(verb)
			i := slices.IndexFunc(methods, func(m method) bool { return m.Method == verb && m.Path == parameter.ReplaceAllString(path, "sample") })
			if i < 0 {
				if covered.MatchString(path) {
					c.note(path, "no method calls %s %s", verb, path)
				}
				continue
			}
			m, query := methods[i], []string{}
			called[m.Name] = true
			for _, p := range route.Parameters {
				if p.In == "query" && p.Name != "cursor" { // a first page has none
					query = append(query, p.Name)
				}
			}
			if !sameSet(query, m.Query) {
				c.note(m.Name, "has the query %v, not %v", m.Query, query)
			}
			c.bodies(m, route.RequestBody.schema())
			answer := route.Responses["200"].schema()
			if answer == nil {
				answer = route.Responses["201"].schema()
			}
			c.answer(m.Name, m.Answer, answer, true)
		}
	}
	for _, m := range methods {
		if !called[m.Name] {
			c.note(m.Name, "%s %s is no route", m.Method, m.Path)
		}
	}
	return c.found
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

func (c *comparison) bodies(m method, api *schema) {
	if (api == nil) != (m.Full == nil) {
		c.note(m.Name, "only one of the client and the API has a body")
	} else if api != nil {
		c.sent(m.Name, m.Full, api, true)
		c.sent(m.Name, m.Least, api, false)
		c.sent(m.Name, m.Nulls, api, false)
	}
}

// sent checks a value that the client sent. A full one must have every field that can be written.
func (c *comparison) sent(where string, value any, api *schema, full bool) {
	api = c.resolve(api)
	kind := "null"
	switch value := value.(type) {
	case bool:
		kind = "boolean"
	case float64:
		kind = "integer"
	case string:
		if kind = "string"; api.Enum != nil && !slices.Contains(api.Enum, value) {
			c.note(where, "sends %q, not one of %v", value, api.Enum)
		}
	case []any:
		if kind = "array"; api.Items != nil {
			for _, item := range value {
				c.sent(where, item, api.Items, full)
			}
		}
	case map[string]any:
		kind = "object"
		c.sentFields(where, value, api, full)
	}
	if !slices.Contains(api.Type, kind) {
		c.note(where, "sends %s, not %v", kind, api.Type)
	}
}

func (c *comparison) sentFields(where string, fields map[string]any, api *schema, full bool) {
	for name, value := range fields {
		switch property := api.Properties[name]; {
		case property != nil && !property.ReadOnly:
			c.sent(where+"."+name, value, property, full)
		case api.values() != nil:
			c.sent(where+"."+name, value, api.values(), full)
		case api.Properties != nil || api.AdditionalProperties != nil && string(api.AdditionalProperties) == "false":
			c.note(where, "sends %s, which the API does not take", name)
		}
	}
	for name, property := range api.Properties {
		switch _, given := fields[name]; {
		case !given && slices.Contains(api.Required, name):
			c.note(where, "may leave out %s", name)
		case !given && full && !property.ReadOnly:
			c.note(where, "cannot send %s", name)
		}
	}
}

// answer checks a type that the client reads. The API's description lets any list or
// map be null, and any optional field, though an answer never has those; they are let pass.
func (c *comparison) answer(where string, own, api *schema, required bool) {
	if own == nil || api == nil {
		if own != api {
			c.note(where, "only one of the client and the API has a type")
		}
		return
	}
	api = c.resolve(api)
	if own.Type[0] != api.Type[0] {
		c.note(where, "is %s, not %s", own.Type[0], api.Type[0])
		return
	}
	collection := api.Type[0] == "array" || api.Type[0] == "object" && api.Properties == nil
	if required && !collection && slices.Contains(api.Type, "null") && !slices.Contains(own.Type, "null") {
		c.note(where, "may be null")
	}
	if !sameSet(own.Enum, api.Enum) {
		c.note(where, "has the values %v, not %v", own.Enum, api.Enum)
	}
	c.answer(where+"[]", own.Items, api.Items, true)
	c.answer(where+"{}", own.values(), api.values(), true)
	for name := range own.Properties {
		if api.Properties[name] == nil && name != "etag" { // that one is from the header
			c.note(where, "has %s, which the API lacks", name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(api.Properties)) {
		always := slices.Contains(api.Required, name)
		if own.Properties[name] == nil {
			c.note(where, "lacks %s", name)
			continue
		}
		// Owner is a request's schema too, so it requires nothing.
		inEveryOwner := api == c.schema("Owner") && slices.Contains([]string{"keyspace", "owner", "limits", "enabled"}, name)
		if slices.Contains(own.Required, name) && !always && !inEveryOwner {
			c.note(where, "needs %s, which may be left out", name)
		}
		c.answer(where+"."+name, own.Properties[name], api.Properties[name], always)
	}
}
