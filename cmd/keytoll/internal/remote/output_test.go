package remote

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestUsersTextCannotSteerATerminal(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		char := rapid.OneOf(rapid.Rune(), rapid.RuneFrom([]rune("\x1b\t\n\r\f\x7f\u009b\u202e\u2028\\")))
		names := rapid.SliceOfN(rapid.StringOf(char), 0, 3).Draw(t, "names")
		for _, asJSON := range []bool{false, true} {
			var printed strings.Builder
			out := newOutput(&Streams{Out: &printed}, asJSON)
			err := showList(out, each(names, nil), []string{"NAME", "END"}, func(name string) []string { return []string{name, "."} })
			if err = errors.Join(err, out.flush()); err != nil {
				t.Fatal(err)
			}
			text := printed.String()
			if strings.ContainsAny(text, "\x1b\t\r\f\x7f\u009b\u202e\u2028") {
				t.Fatalf("printed %q", text)
			}
			var back []string
			if asJSON && (json.Unmarshal([]byte(text), &back) != nil || !slices.Equal(back, names)) {
				t.Fatalf("%q reads back as %q", text, back)
			}
			if !asJSON && strings.Count(text, "\n") != 1+len(names) {
				t.Fatalf("%q is not one line for each of %d names", text, len(names))
			}
		}
	})
}
