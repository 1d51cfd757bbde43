package yamlfile

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v4"
)

// spellsItself reports whether a type has a JSON form of its own and no fields, as a time or a list of percentages has.
func spellsItself(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) && len(fieldNames(t)) == 0
}

// readAsJSON hands a value, or a list of them, to a type that reads itself. It
// tries what YAML takes it for, and then its text, since a unit may be called 123.
func (r *reader) readAsJSON(n *yaml.Node, into reflect.Value, path string, depth int) error {
	typed, text := readings(n)
	if n.Kind == yaml.SequenceNode {
		typedItems, textItems := make([]any, len(n.Content)), make([]any, len(n.Content))
		for i, item := range n.Content {
			item, err := r.visit(item, depth+1)
			if err != nil {
				return err
			}
			typedItems[i], textItems[i] = readings(item)
		}
		typed, text = typedItems, textItems
	}
	try := func(value any) error {
		written, _ := json.Marshal(value) // plain values cannot fail
		return json.Unmarshal(written, into.Addr().Interface())
	}
	if try(typed) == nil {
		return nil
	}
	err := try(text)
	if _, isMismatch := errors.AsType[*json.UnmarshalTypeError](err); isMismatch {
		return failf(n, path, "this is not the kind of value that it takes")
	}
	if err != nil {
		return failf(n, path, "%s", strings.TrimPrefix(err.Error(), path[strings.LastIndex(path, ".")+1:]+": "))
	}
	return nil
}

// readings gives an object, which no such type takes, for a blank or anything but a scalar.
func readings(n *yaml.Node) (typed, text any) {
	number, numberErr := numberOf(n)
	var isOn bool
	switch {
	case n.Kind != yaml.ScalarNode || isNull(n):
		return struct{}{}, struct{}{}
	case numberErr == nil && !isOctal(n):
		return number, n.Value
	case n.Style == 0 && n.Decode(&isOn) == nil:
		return isOn, n.Value
	}
	return n.Value, n.Value
}
