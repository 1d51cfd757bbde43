package iprange

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1":           "192.0.2.1/32",
		"10.0.0.0/8":          "10.0.0.0/8",
		"10.1.2.3/8":          "10.1.2.3/8",
		"2001:db8::1":         "2001:db8::1/128",
		"2001:db8::/32":       "2001:db8::/32",
		"fe80::1%eth0":        "fe80::1/128",
		"::ffff:192.0.2.1":    "192.0.2.1/32",
		"::ffff:10.0.0.0/104": "10.0.0.0/8",
		"::ffff:0.0.0.0/96":   "0.0.0.0/0",
		"::ffff:0.0.0.0/95":   "::ffff:0.0.0.0/95",
	} {
		if got, ok := Parse(text); !ok || got.String() != want {
			t.Errorf("%q: got %s, %t; want %s", text, got, ok, want)
		}
	}
	for _, text := range []string{"", "example.com", "192.0.2", " 192.0.2.1", "192.0.2.1:80", "10.0.0.0/33", "10.0.0.0/"} {
		if got, ok := Parse(text); ok {
			t.Errorf("%q was read as %s", text, got)
		}
	}
}
