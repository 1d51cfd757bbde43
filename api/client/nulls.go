package client

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
)

// In a write, a field that is left out keeps its value and null clears it. A Go
// field cannot tell the two apart, so the types that need to have a Clear list.

// withNulls writes a value with null for some fields. Unless clearWins, a field that has a value keeps it.
func withNulls[T any](plain T, clear []string, clearWins bool) ([]byte, error) {
	b, err := marshalAsIs(plain)
	if err != nil || len(clear) == 0 {
		return b, err
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(b, &fields); err != nil {
		return nil, err
	}
	for _, name := range clear {
		if fields[name] == nil || clearWins {
			fields[name] = json.RawMessage("null")
		}
	}
	return marshalAsIs(fields)
}

// marshalAsIs does not escape HTML, so that metadata keeps its bytes.
func marshalAsIs[T any](v T) ([]byte, error) {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(v)
	return bytes.TrimSpace(b.Bytes()), err
}

// readNulls reads a value, and lists its fields that are null: those among
// only, or if that is empty, all.
func readNulls[T any](b []byte, plain *T, only ...string) (nulls []string, err error) {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(b, &fields); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if string(fields[name]) == "null" && (len(only) == 0 || slices.Contains(only, name)) {
			nulls = append(nulls, name)
		}
	}
	return nulls, json.Unmarshal(b, plain)
}
