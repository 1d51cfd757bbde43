package keyfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Values are trimmed, yet the owner " acme" is not "acme". So in JSON, a blank
// at either end of free text is kept where it is written as a \u escape.

// exactJSON quotes s so that trimUnlessEscaped gives it back.
func exactJSON(s string) string {
	var b strings.Builder
	b.WriteByte('"')
	for i, r := range s {
		atEnd := i == 0 || i+utf8.RuneLen(r) == len(s)
		switch {
		case fragile(r) || atEnd && isBlank(r):
			fmt.Fprintf(&b, `\u%04x`, r)
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		default:
			b.WriteRune(r)
		}
	}
	b.WriteByte('"')
	return b.String()
}

func trimUnlessEscaped(raw string) string {
	const escapeLen = len(`\u0020`)
	value, inner := unquote(raw), raw[1:len(raw)-1]
	if !strings.HasPrefix(inner, `\u`) {
		value = strings.TrimLeftFunc(value, isBlank)
	}
	if len(inner) < escapeLen || !strings.HasPrefix(inner[len(inner)-escapeLen:], `\u`) {
		value = strings.TrimRightFunc(value, isBlank)
	}
	return value
}

// freeText is such a string inside a larger JSON value.
type freeText string

func (t freeText) MarshalJSON() ([]byte, error) { return []byte(exactJSON(string(t))), nil }

func (t *freeText) UnmarshalJSON(raw []byte) error {
	if raw[0] != '"' {
		return errors.New("not a string")
	}
	*t = freeText(trimUnlessEscaped(string(raw)))
	return nil
}
