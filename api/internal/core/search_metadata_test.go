package core

import "testing"

func TestFindInMetadata(t *testing.T) {
	for _, c := range []struct{ stored, lower, want string }{
		{`{"company":"Acme Corp"}`, "acme c", "Acme Corp"},
		{`{"company":"Acme Corp"}`, "company", ""},
		{`{"a":{"b":["x","Globex"]}}`, "glob", "Globex"},
		{`{"a":"M\u00dcLLER \u0026 Co"}`, "müller & co", "MÜLLER & Co"},
		{`{"a":"M\u00fcller"}`, "00fc", ""},
		{`{"a\":":"x\\","b":"The \"Best\": Ltd"}`, `"best":`, `The "Best": Ltd`},
		{`{"a":"x","b":"y"}`, `x","b`, ""},
		{`{"a":true,"b":[7,40213]}`, "4021", "40213"},
		{`{"a":true,"b":null}`, "true", ""},
		{``, "a", ""},
		{`{"a":"cut short\`, "cut", ""},
		{`{"a":12`, "3", ""},
	} {
		if got := findInMetadata(c.stored, c.lower); got != c.want {
			t.Errorf("%q in %s: found %q, want %q", c.lower, c.stored, got, c.want)
		}
	}
	if n := testing.AllocsPerRun(10, func() { findInMetadata(`{"company":"Acme Corp","seats":12}`, "globex") }); n > 0 {
		t.Errorf("plain metadata takes %v allocations", n)
	}
}
