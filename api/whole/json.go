package whole

import (
	"bytes"
	"encoding/json"
	"encoding/json/jsontext"
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// Unmarshal is json.Unmarshal after Respell.
func Unmarshal(text []byte, into any) error {
	plain, err := Respell(text, reflect.TypeOf(into))
	if err != nil {
		return err
	}
	return json.Unmarshal(plain, into)
}

// Respell writes as plain digits each number that package json would read into
// an integer of a t, since that package takes no other spelling. Every other
// byte stays, so metadata is stored as it came. An error names the field.
//
// JSON that is broken comes back as it is, for its decoder to refuse.
func Respell(text []byte, t reflect.Type) ([]byte, error) {
	if !jsontext.Value(text).IsValid(lenient...) {
		return text, nil
	}
	r := respeller{text: text, tokens: jsontext.NewDecoder(bytes.NewBuffer(text), lenient...)}
	if err := r.value(t); err != nil {
		return nil, err
	}
	if r.copied == 0 {
		return text, nil
	}
	return append(r.out, text[r.copied:]...), nil
}

// lenient takes what package json takes.
var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

type respeller struct {
	text   []byte
	tokens *jsontext.Decoder
	out    []byte // what text[:copied] has become
	copied int
}

// value reads the next value, which is meant for a t.
func (r *respeller) value(t reflect.Type) error {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	next := r.tokens.PeekKind()
	switch t.Kind() {
	case reflect.Int, reflect.Int32, reflect.Int64, reflect.Uint32:
		if next == '0' {
			return r.number()
		}
	case reflect.Struct, reflect.Map:
		if next == '{' {
			return r.each('}', func() error { return r.member(t) })
		}
	case reflect.Slice:
		if next == '[' {
			return r.each(']', func() error { return r.value(t.Elem()) })
		}
	}
	return r.tokens.SkipValue()
}

// each calls read for every item of the object or array that comes next.
func (r *respeller) each(end jsontext.Kind, read func() error) error {
	_, err := r.tokens.ReadToken()
	for err == nil && r.tokens.PeekKind() != end {
		err = read()
	}
	if err == nil {
		_, err = r.tokens.ReadToken()
	}
	return err
}

func (r *respeller) member(t reflect.Type) error {
	name, err := r.tokens.ReadToken()
	if err != nil {
		return err
	}
	if t.Kind() == reflect.Map {
		return r.value(t.Elem())
	}
	if field := fieldType(t, name.String()); field != nil {
		return r.value(field)
	}
	return r.tokens.SkipValue()
}

// fieldType finds a field by its tag, in any case, as package json does. It is nil if there is none.
func fieldType(t reflect.Type, name string) reflect.Type {
	for field := range t.Fields() {
		tagged, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if tagged != "" && strings.EqualFold(tagged, name) {
			return field.Type
		}
		if field.Anonymous && tagged == "" && field.Type.Kind() == reflect.Struct {
			if inner := fieldType(field.Type, name); inner != nil {
				return inner
			}
		}
	}
	return nil
}

func (r *respeller) number() error {
	written, err := r.tokens.ReadValue()
	if err != nil {
		return err
	}
	n, err := ParseDecimal(string(written))
	if err != nil {
		if path := r.path(); path != "" {
			err = fmt.Errorf("%.100s: %w", path, err)
		}
		return err
	}
	if bytes.ContainsAny(written, ".eE") {
		end := int(r.tokens.InputOffset())
		r.out = strconv.AppendInt(append(r.out, r.text[r.copied:end-len(written)]...), n, 10)
		r.copied = end
	}
	return nil
}

// path names the value that was just read, as in limits[0].limit.
func (r *respeller) path() string {
	var path strings.Builder
	depth := 0
	for step := range r.tokens.StackPointer().Tokens() {
		depth++
		if kind, _ := r.tokens.StackIndex(depth); kind == '[' {
			path.WriteString("[" + step + "]")
		} else {
			path.WriteString("." + step)
		}
	}
	return strings.TrimPrefix(path.String(), ".")
}
