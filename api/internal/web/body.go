package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	jsonv2 "encoding/json/v2"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/whole"
)

// MaxBody is the largest JSON body, except for an import.
const MaxBody = 256 << 10

// ReadJSON reads a body as JSON, whatever its Content-Type. An empty body is
// an empty object, and an unknown field is an error.
func ReadJSON[T any](w http.ResponseWriter, r *http.Request, most int64, into *T) error {
	var body []byte
	var err error
	if r.ContentLength > most {
		return TooLarge(most)
	} else if r.ContentLength >= 0 {
		body = make([]byte, r.ContentLength)
		_, err = io.ReadFull(r.Body, body)
	} else {
		body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, most))
	}
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return TooLarge(most)
	}
	if err != nil {
		return Malformed("the body did not arrive whole")
	}
	return decode(body, into)
}

// TooLarge is the problem with a body of over most bytes.
func TooLarge(most int64) *Problem {
	return NewProblem(http.StatusRequestEntityTooLarge, client.ProblemTooLarge, fmt.Sprintf("the body is too large; send at most %d bytes", most))
}

// Malformed is the problem with a body that is not JSON.
func Malformed(why string) *Problem {
	return NewProblem(http.StatusBadRequest, client.ProblemMalformed, "the body is not valid JSON: "+why)
}

// ErrNotUTF8 refuses bytes that package json would replace, which could make two owners one.
var ErrNotUTF8 = errors.New("it is not UTF-8")

// strictly reads as a json.Decoder does that disallows unknown fields, with no decoder to allocate.
var strictly = jsonv2.JoinOptions(json.DefaultOptionsV1(), jsonv2.RejectUnknownMembers(true))

func decode[T any](body []byte, into *T) error {
	if body = bytes.TrimSpace(body); len(body) == 0 {
		return nil
	}
	if !utf8.Valid(body) {
		return Malformed(ErrNotUTF8.Error())
	}
	err := jsonv2.Unmarshal(body, into, strictly)
	if err == nil {
		return nil
	}
	// What is wrong with the syntax comes before what is wrong with a field.
	if syntaxErr := json.Unmarshal(body, new(json.RawMessage)); syntaxErr != nil {
		return Malformed(syntaxErr.Error())
	}
	// Only now, so that a body with plain numbers pays nothing for 1200.0 and 1.2e3.
	if plain, numberErr := whole.Respell(body, reflect.TypeFor[T]()); numberErr != nil {
		return core.Invalidf("%s", numberErr)
	} else if !bytes.Equal(plain, body) {
		return decode(plain, into)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return core.Invalidf("%s: give %s", cmp.Or(mismatch.Field, faultyField[T](body), "the body"), kindName(mismatch.Type))
	}
	// Package json has no type for this error.
	if name, ok := strings.CutPrefix(fmt.Sprint(err), "json: unknown field "); ok {
		return core.Invalidf("%.66s: there is no such field; check its spelling, or leave it out", strings.Trim(name, `"`))
	}
	return core.Invalidf("%s", err)
}

// faultyField tries each field alone, since package json does not name one whose type reads itself.
func faultyField[T any](body []byte) string {
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(body, &fields) // then it is the body that is at fault
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		alone, _ := json.Marshal(map[string]json.RawMessage{name: fields[name]})
		if json.Unmarshal(alone, new(T)) != nil {
			return name
		}
	}
	return ""
}

func kindName(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Struct, reflect.Map:
		return "an object"
	}
	return "a whole number"
}

var jsonType = []string{"application/json"}

// WriteJSON answers with a JSON body.
func WriteJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header()["Content-Type"] = jsonType
	w.WriteHeader(status)
	_ = Encode(w, body) // it can only fail if the client has gone
}

// WriteRawJSON is WriteJSON for a body that is encoded already.
func WriteRawJSON(w http.ResponseWriter, status int, body []byte) {
	w.Header()["Content-Type"] = jsonType
	w.WriteHeader(status)
	_, _ = w.Write(body) // it can only fail if the client has gone
}

// Encode writes JSON without escaping HTML, so that metadata goes out no larger than it came in.
func Encode[T any](w io.Writer, v T) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}
