// Package records writes the Python and TypeScript clients' types from /openapi.json.
package records

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/scripts/internal/openapi"
)

const (
	notice    = "Code generated from /openapi.json by `make generate-clients`. DO NOT EDIT."
	lineWidth = 120
)

// Generate returns the text of each file, by its path from the repository's root.
func Generate(d openapi.Description) (map[string]string, error) {
	m := &model{Description: d, records: map[string]*record{}}
	for _, enum := range namedEnums {
		s := d.Components.Schemas[enum.schema]
		if s == nil || s.Properties[enum.field] == nil {
			return nil, fmt.Errorf("the API lacks %s.%s", enum.schema, enum.field)
		}
		m.enums = append(m.enums, shape{name: enum.name, enum: s.Properties[enum.field].Enum})
	}
	var routes []func()
	for _, path := range slices.Sorted(maps.Keys(d.Paths)) {
		for _, verb := range slices.Sorted(maps.Keys(d.Paths[path])) {
			if route := d.Paths[path][verb]; Covered.MatchString(path) {
				m.addAnswer(route)
				routes = append(routes, func() { m.addRequest(verb, route) })
			}
		}
	}
	for _, addRequest := range routes { // after every answer, since a body that is one too needs another name
		addRequest()
	}
	if err := errors.Join(m.errors...); err != nil {
		return nil, err
	}
	return map[string]string{
		"api/python/keytoll/records.py":   m.pythonRecords(),
		"api/python/keytoll/arguments.py": m.pythonArguments(),
		"api/typescript/src/records.ts":   m.typeScript(),
	}, nil
}

type model struct {
	openapi.Description
	records map[string]*record
	enums   []shape
	errors  []error
}

type role int

const (
	value   role = iota // an answer, or a part of an answer or a request
	request             // a body or a query, in which null says nothing
	change              // a body in which null clears a field
)

type record struct {
	extra
	name   string
	role   role
	sent   bool // a value that is part of some request
	fields []field
}

type field struct {
	name, doc string
	shape
	required bool
}

// shape is a field's type.
type shape struct {
	kind     string // string, integer, number, boolean, date, date-time, enum, array, map, metadata or record
	name     string // of a record, or of an enum that has one
	enum     []string
	item     *shape // of an array or a map
	nullable bool
}

// nullInAnswer is false for lists and maps: the description lets any be null, but an answer never has that.
func (f field) nullInAnswer() bool {
	return f.required && f.nullable && f.item == nil && f.kind != "metadata"
}

func (m *model) addAnswer(route openapi.Route) {
	if answer := route.Answer(); answer != nil {
		m.shapeOf(route.OperationID, route.OperationID+"Answer", cmp.Or(m.Item(answer), answer))
	}
}

func (m *model) addRequest(verb string, route openapi.Route) {
	if body := route.Body(); body != nil && !extras[body.Name()].unused {
		name, role := cmp.Or(body.Name(), title(route.OperationID)+"Request"), request
		if known := m.records[name]; known != nil && known.role == value {
			name += "Input"
		}
		if verb == "put" || verb == "patch" {
			role = change
		}
		m.add(name, role, m.Resolve(body))
	}

	name, paged := title(route.OperationID), route.Answer() != nil && m.Item(route.Answer()) != nil
	if paged && strings.HasPrefix(route.OperationID, "list") {
		name = m.Item(route.Answer()).Name()
	}
	query := &openapi.Schema{Properties: map[string]*openapi.Schema{}}
	for _, p := range route.Parameters {
		if p.In != "query" || paged && (p.Name == "limit" || p.Name == "cursor") { // the clients turn the pages
			continue
		}
		if query.Properties[p.Name] = p.Schema; p.Required {
			query.Required = append(query.Required, p.Name)
		}
	}
	if len(query.Properties) > 0 {
		m.add(name+"Filter", request, query)
	}
}

// add puts the required fields first, in Go's order. The description keeps no order of the others.
func (m *model) add(name string, role role, s *openapi.Schema) {
	r := &record{extra: extras[name], name: name, role: role}
	other := m.records[name]
	if other == nil {
		m.records[name] = r // before its fields, which may refer to it
	}
	inherited := cmp.Or(m.Components.Schemas[r.extends], &openapi.Schema{})
	seen := map[string]bool{}
	for _, wire := range slices.Concat(r.pythonOrder, r.always, s.Required, slices.Sorted(maps.Keys(s.Properties))) {
		property := s.Properties[wire]
		if property == nil {
			m.failf("%s has no field %s", name, wire)
			continue
		}
		if seen[wire] || inherited.Properties[wire] != nil || role != value && property.ReadOnly {
			continue
		}
		seen[wire] = true
		if camel(snake(wire)) != wire {
			m.failf("%s.%s: the Python client cannot spell this; use camel case with one capital for each word", name, wire)
		}
		f := field{name: wire, doc: property.Description, shape: m.shapeOf(name+"."+wire, wire, property)}
		f.required = slices.Contains(s.Required, wire) || slices.Contains(r.always, wire)
		f.nullable = f.nullable && !slices.Contains(r.always, wire) && !slices.Contains(r.notNull, wire)
		if role != value {
			m.markSent(f.shape)
		}
		r.fields = append(r.fields, f)
	}
	if other != nil && !reflect.DeepEqual(other.fields, r.fields) {
		m.failf("two different types would be named %s", name)
	}
}

// shapeOf adds the records that a schema has. One with no name is called after its field.
func (m *model) shapeOf(where, field string, from *openapi.Schema) shape {
	s := m.Resolve(from)
	if s == nil || len(s.Type) == 0 {
		m.failf("%s: the clients have no type for this schema", where)
		return shape{}
	}
	found := shape{kind: s.Type[0], nullable: slices.Contains(s.Type, "null")}
	switch {
	case s.Enum != nil:
		found.kind, found.enum = "enum", s.Enum
		if i := slices.IndexFunc(m.enums, func(named shape) bool { return slices.Equal(named.enum, s.Enum) }); i >= 0 {
			found.name = m.enums[i].name
		}
	case s.Format == "date" || s.Format == "date-time":
		found.kind = s.Format
	case s.Items != nil:
		found.item = new(m.shapeOf(where, field, s.Items))
	case s.Values() != nil:
		found.kind, found.item = "map", new(m.shapeOf(where, field, s.Values()))
	case s.Properties != nil:
		found.kind, found.name = "record", cmp.Or(from.Name(), title(field))
		if known := m.records[found.name]; known == nil || known.role != value || from.Name() == "" {
			m.add(found.name, value, s)
		}
	case found.kind == "object":
		found.kind = "metadata"
	}
	return found
}

func (m *model) markSent(s shape) {
	if s.item != nil {
		m.markSent(*s.item)
	} else if r := m.records[s.name]; s.kind == "record" && !r.sent {
		r.sent = true
		for _, f := range r.fields {
			m.markSent(f.shape)
		}
	}
}

func (m *model) failf(format string, args ...any) {
	m.errors = append(m.errors, fmt.Errorf(format, args...))
}

// ordered lists the records by name, but each after those that it uses.
func (m *model) ordered() (all []*record) {
	seen := map[*record]bool{}
	var visit func(name string)
	visit = func(name string) {
		r := m.records[name]
		if r == nil || seen[r] {
			return
		}
		seen[r] = true
		visit(r.extends)
		for _, f := range r.fields {
			s := f.shape
			for s.item != nil {
				s = *s.item
			}
			visit(s.name)
		}
		all = append(all, r)
	}
	for _, name := range slices.Sorted(maps.Keys(m.records)) {
		visit(name)
	}
	return all
}

func title(word string) string {
	if word == "" {
		return ""
	}
	return strings.ToUpper(word[:1]) + word[1:]
}

// wrap breaks text at spaces into lines that start with a prefix.
func wrap(prefix, text string) string {
	var lines strings.Builder
	line := prefix
	for word := range strings.FieldsSeq(text) {
		if line != prefix && len(line)+len(word) > lineWidth {
			lines.WriteString(strings.TrimRight(line, " ") + "\n")
			line = prefix
		}
		line += word + " "
	}
	if line != prefix {
		lines.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return lines.String()
}

func quoted(values []string, separator string) string {
	var all []string
	for _, value := range values {
		all = append(all, fmt.Sprintf("%q", value))
	}
	return strings.Join(all, separator)
}
