// Package yamlfile reads a file that a person typed into one of the API's types, by
// their JSON names. It is strict, and each error has its line. It also writes such a file.
package yamlfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/keytoll/keytoll/api/whole"
)

// The bounds of a file. Values are counted with every alias spelt out.
const (
	maxBytes  = 4 << 20
	maxValues = 500_000
	maxDepth  = 64
)

// Lines has the line of each value, by a path such as "descriptors[2].key".
type Lines map[string]int

// Locate puts the line before an error that starts with a path and a colon. If
// the file lacks that value, it gives the line of the nearest one around it.
func (l Lines) Locate(err error) error {
	path, _, _ := strings.Cut(err.Error(), ": ")
	for path != "" && l[path] == 0 {
		path = path[:max(strings.LastIndexAny(path, ".["), 0)]
	}
	return fmt.Errorf("line %d: %w", max(l[path], 1), err)
}

// Read fills in a struct from one YAML or JSON document.
func Read[T any](from io.Reader, into *T) (Lines, error) {
	text, err := io.ReadAll(io.LimitReader(from, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxBytes {
		return nil, fmt.Errorf("it is larger than %d MB", maxBytes>>20)
	}
	document, err := parse(text)
	if err != nil {
		return nil, err
	}
	r := reader{lines: Lines{}}
	return r.lines, r.read(document, reflect.ValueOf(into).Elem(), "", 0)
}

func parse(text []byte) (first *yaml.Node, _ error) {
	for documents := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		err := documents.Decode(&document)
		syntax, isSyntax := errors.AsType[*yaml.LoadError](err)
		switch {
		case errors.Is(err, io.EOF) && first == nil:
			return nil, errors.New("it is empty")
		case errors.Is(err, io.EOF):
			return first, nil
		case isSyntax && syntax.Mark.Line > 0:
			return nil, fmt.Errorf("line %d: this is not valid YAML: %.200s", syntax.Mark.Line, syntax.Message)
		case err != nil:
			return nil, fmt.Errorf("it is not valid YAML: %.200s", err.Error())
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case first != nil:
			return nil, fmt.Errorf("line %d: a second document starts here; put each in a file of its own", document.Content[0].Line)
		default:
			first = document.Content[0]
		}
	}
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

type reader struct {
	lines  Lines
	values int
}

func failf(n *yaml.Node, path, format string, args ...any) error {
	if path != "" {
		path += ": "
	}
	return fmt.Errorf("line %d: %s%s", n.Line, path, fmt.Sprintf(format, args...))
}

// visit counts a value against the bounds, and follows an alias.
func (r *reader) visit(n *yaml.Node, depth int) (*yaml.Node, error) {
	switch r.values++; {
	case r.values > maxValues:
		return nil, failf(n, "", "with its aliases spelt out, the file has over %d values", maxValues)
	case depth > maxDepth:
		return nil, failf(n, "", "it is nested over %d deep, or an alias contains itself", maxDepth)
	case n.Kind == yaml.AliasNode:
		return n.Alias, nil
	}
	return n, nil
}

func (r *reader) read(n *yaml.Node, into reflect.Value, path string, depth int) error {
	if r.lines[path] == 0 {
		r.lines[path] = n.Line
	}
	n, err := r.visit(n, depth)
	if err != nil || isNull(n) {
		return err
	}
	if into.Kind() == reflect.Pointer {
		into.Set(reflect.New(into.Type().Elem()))
		into = into.Elem()
	}
	if spellsItself(into.Type()) {
		return r.readAsJSON(n, into, path, depth)
	}
	switch into.Kind() {
	case reflect.Struct:
		if err := r.readFields(n, into, path, depth, map[string]bool{}); err != nil {
			return err
		}
		return r.checkRequired(n, into.Type(), path)
	case reflect.Map:
		into.Set(reflect.MakeMap(into.Type()))
		return r.readFields(n, into, path, depth, map[string]bool{})
	case reflect.Slice:
		if n.Kind != yaml.SequenceNode {
			return failf(n, path, `give a list, with "- " before each item`)
		}
		into.Set(reflect.MakeSlice(into.Type(), len(n.Content), len(n.Content)))
		for i := 0; i < len(n.Content) && err == nil; i++ {
			err = r.readEntry(n.Content[i], into.Index(i), fmt.Sprintf("%s[%d]", path, i), depth+1)
		}
		return err
	}
	return readScalar(n, into, path)
}

// readEntry reads an item of a list or a map, where a blank must not pass for 0 or "".
func (r *reader) readEntry(n *yaml.Node, into reflect.Value, path string, depth int) error {
	if isNull(cmp.Or(n.Alias, n)) && (into.Kind() == reflect.String || into.CanInt()) {
		return failf(n, path, "give a value, or leave it out")
	}
	return r.read(n, into, path, depth)
}

// checkRequired keeps a number that the API requires from being 0 because it was left out.
func (r *reader) checkRequired(n *yaml.Node, t reflect.Type, path string) error {
	for i, name := range fieldNames(t) {
		if isRequiredNumber(t.Field(i)) && r.lines[path+"."+name] == 0 {
			return failf(n, path, "%s is required", name)
		}
	}
	return nil
}

func isRequiredNumber(f reflect.StructField) bool {
	return f.Type.Kind() == reflect.Int64 && !strings.Contains(f.Tag.Get("json"), ",") && f.Tag.Get("required") != "false"
}

// readField reads a struct's field, or with no such index, a map's entry.
func (r *reader) readField(n *yaml.Node, into reflect.Value, index int, name, path string, depth int) error {
	switch {
	case index >= 0 && isRequiredNumber(into.Type().Field(index)):
		return r.readEntry(n, into.Field(index), path, depth)
	case index >= 0:
		return r.read(n, into.Field(index), path, depth)
	}
	entry := reflect.New(into.Type().Elem()).Elem()
	err := r.readEntry(n, entry, path, depth)
	into.SetMapIndex(reflect.ValueOf(name), entry)
	return err
}

// readFields fills in a struct or a map. It leaves alone the fields that are set, since a mapping's own come before those that it merges.
func (r *reader) readFields(n *yaml.Node, into reflect.Value, path string, depth int, set map[string]bool) error {
	names, isMap := fieldNames(into.Type()), into.Kind() == reflect.Map
	switch {
	case n.Kind != yaml.MappingNode && isMap:
		return failf(n, path, `give each by its name, as in "NAME: …", with no "- " before it`)
	case n.Kind != yaml.MappingNode:
		return failf(n, path, `give fields, as in "%s: …"`, names[0])
	}
	var merged []*yaml.Node
	own := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value, name := pair[0], pair[1], pair[0].Value
		at, i := strings.TrimPrefix(path+"."+name, "."), slices.Index(names, name)
		switch {
		case key.ShortTag() == "!!merge" && value.Kind == yaml.SequenceNode:
			merged = append(merged, value.Content...)
		case key.ShortTag() == "!!merge":
			merged = append(merged, value)
		case isMap && key.Kind != yaml.ScalarNode:
			return failf(key, path, "give a name before the colon")
		case !isMap && (i < 0 || key.Kind != yaml.ScalarNode):
			return failf(key, path, "there is no field %.60q here; the fields are %s", name, strings.Join(names, ", "))
		case own[name] != 0:
			return failf(key, at, "it is also on line %d; keep one", own[name])
		case !set[name]:
			r.lines[at] = key.Line
			if err := r.readField(value, into, i, name, at, depth+1); err != nil {
				return err
			}
		}
		own[name], set[name] = key.Line, true
	}
	r.values += len(own)
	for _, other := range merged {
		other, err := r.visit(other, depth+1)
		if err == nil {
			err = r.readFields(other, into, path, depth+1, set)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fieldNames lists a struct's fields, up to the first that JSON does not have.
func fieldNames(t reflect.Type) (names []string) {
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		name, _, _ := strings.Cut(t.Field(i).Tag.Get("json"), ",")
		if name == "" || name == "-" {
			break
		}
		names = append(names, name)
	}
	return names
}

var leadingZero = regexp.MustCompile(`^[+-]?0[0-9_]`)

func isOctal(n *yaml.Node) bool { return leadingZero.MatchString(n.Value) }

func readScalar(n *yaml.Node, into reflect.Value, path string) error {
	tag := n.ShortTag()
	switch into.Kind() {
	case reflect.String:
		if n.Kind != yaml.ScalarNode || !slices.Contains([]string{"!!str", "!!int", "!!bool", "!!timestamp"}, tag) {
			return failf(n, path, "give text; put quotes around it if it is meant as such")
		}
		into.SetString(n.Value) // as it is written, so that 007 and no stay what they are
	case reflect.Bool:
		if n.Style != 0 || n.Decode(into.Addr().Interface()) != nil {
			return failf(n, path, "give true or false, with no quotes")
		}
	default:
		if isOctal(n) && !strings.HasSuffix(path, ".requests_per_unit") { // which is read as envoyproxy/ratelimit reads it
			return failf(n, path, "leave out the leading 0, which makes a number octal in YAML")
		}
		number, err := numberOf(n)
		if errors.Is(err, whole.ErrSyntax) {
			return failf(n, path, "give a whole number, with no quotes and no commas")
		} else if err != nil {
			return failf(n, path, "%s", err)
		}
		if into.OverflowInt(number) {
			return failf(n, path, "%s", whole.ErrRange)
		}
		into.SetInt(number)
	}
	return nil
}

// numberOf reads the text of what YAML takes for a float, which decoding would round.
func numberOf(n *yaml.Node) (number int64, _ error) {
	switch {
	case n.ShortTag() == "!!int" && n.Decode(&number) == nil:
		return number, nil
	case n.Kind != yaml.ScalarNode || n.Style != 0:
		return 0, whole.ErrSyntax
	}
	return whole.Parse(n.Value)
}
