package web

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
)

const testMost = 200

// read gives nil for a body that was accepted.
func read(body string, chunked bool) *Problem {
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
	if chunked {
		r.ContentLength = -1
	}
	if err := ReadJSON(httptest.NewRecorder(), r, testMost, new(client.VerifyRequest)); err != nil {
		return ProblemOf(err)
	}
	return nil
}

var badBodies = []struct {
	body   string
	status int
	names  string
}{
	{`{"key": "a"`, http.StatusBadRequest, "not valid JSON"},
	{`{"key": "a"} {}`, http.StatusBadRequest, "not valid JSON"},
	{`{"kye": 1, `, http.StatusBadRequest, "not valid JSON"},
	{"{\"key\": \"\xff\"}", http.StatusBadRequest, "UTF-8"},
	{`{"kye": "a"}`, http.StatusUnprocessableEntity, "kye: there is no such field"},
	{`{"cost": 1.5}`, http.StatusUnprocessableEntity, "cost: give a whole number"},
	{`{"scopes": "read"}`, http.StatusUnprocessableEntity, "scopes: give an array"},
	{`[]`, http.StatusUnprocessableEntity, "the body: give an object"},
	{strings.Repeat(" ", testMost+1), http.StatusRequestEntityTooLarge, "at most 200 bytes"},
}

func TestBadBodyNamesItsCause(t *testing.T) {
	for _, c := range badBodies {
		if p := read(c.body, false); p == nil || p.Status != c.status || !strings.Contains(p.Detail, c.names) {
			t.Errorf("%q: got %v, want %d and %q", c.body, p, c.status, c.names)
		}
	}
}

// The status follows from the body alone, and is never the node's fault.
func FuzzReadJSON(f *testing.F) {
	for _, c := range badBodies {
		f.Add(c.body)
	}
	f.Add(`{"key": "a", "keyspace": "b", "scopes": ["c"], "cost": 0, "ip": "::1"}`)
	f.Fuzz(func(t *testing.T, body string) {
		trimmed := bytes.TrimSpace([]byte(body))
		want := http.StatusUnprocessableEntity
		if len(body) > testMost {
			want = http.StatusRequestEntityTooLarge
		} else if len(trimmed) > 0 && (!json.Valid(trimmed) || !utf8.Valid(trimmed)) {
			want = http.StatusBadRequest
		}
		whole, chunked := read(body, false), read(body, true)
		switch {
		case whole == nil && chunked == nil && want == http.StatusUnprocessableEntity:
		case whole == nil || chunked == nil || *whole != *chunked || whole.Status != want:
			t.Errorf("got %v whole and %v in chunks, want %d", whole, chunked, want)
		}
	})
}
