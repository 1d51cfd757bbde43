//go:build clients

package clients

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/scripts/clients/records"
	"github.com/keytoll/keytoll/scripts/internal/openapi"
)

// method is what a client's describing script prints of one method. The script
// makes arguments from the method's types, calls it, and records what it sends.
type method struct {
	Name, Method, Path string
	Query              []string
	Full, Least        any    // the body with every argument given, and with only those that are required
	Nulls              any    // the body with null wherever the types allow it
	Answer             string // the name of its result's type
}

// description is /openapi.json. The types are generated from it, so only the methods can differ.
type description struct{ openapi.Description }

func (d description) schema(name string) *openapi.Schema { return d.Components.Schemas[name] }

var parameter = regexp.MustCompile(`\{\w+\}`)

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
				if records.Covered.MatchString(path) {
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
			c.bodies(m, route.Body())
			if want := d.answerName(route); m.Answer != want {
				c.note(m.Name, "returns %q, not %q", m.Answer, want)
			}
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

func (c *comparison) bodies(m method, api *openapi.Schema) {
	if (api == nil) != (m.Full == nil) {
		c.note(m.Name, "only one of the client and the API has a body")
	} else if api != nil {
		c.sent(m.Name, m.Full, api, true)
		c.sent(m.Name, m.Least, api, false)
		c.sent(m.Name, m.Nulls, api, false)
	}
}

// sent checks a value that the client sent. A full one must have every field that can be written.
func (c *comparison) sent(where string, value any, api *openapi.Schema, full bool) {
	api = c.Resolve(api)
	kind := "null"
	switch value := value.(type) {
	case bool:
		kind = "boolean"
	case float64:
		if kind = "integer"; slices.Contains(api.Type, "number") {
			kind = "number"
		}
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

func (c *comparison) sentFields(where string, fields map[string]any, api *openapi.Schema, full bool) {
	for name, value := range fields {
		switch property := api.Properties[name]; {
		case property != nil && !property.ReadOnly:
			c.sent(where+"."+name, value, property, full)
		case api.Values() != nil:
			c.sent(where+"."+name, value, api.Values(), full)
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

// answerName is that of the type which a route answers with, or which its pages list.
func (d description) answerName(route openapi.Route) string {
	answer := route.Answer()
	if answer == nil {
		return ""
	}
	if item := d.Item(answer); item != nil {
		return "pages of " + item.Name()
	}
	return answer.Name()
}
