package keyfile

import (
	"errors"
	"strings"

	"github.com/keytoll/keytoll/api/sheet"
)

// Values are trimmed, yet the owner " acme" is not "acme". So in JSON, a blank
// at either end of free text is kept where it is written as a \u escape.

// trimUnlessEscaped gives back what sheet.Quote wrote.
func trimUnlessEscaped(raw string) string {
	const escapeLen = len(`\u0020`)
	value, inner := unquote(raw), raw[1:len(raw)-1]
	if !strings.HasPrefix(inner, `\u`) {
		value = strings.TrimLeftFunc(value, sheet.IsBlank)
	}
	if len(inner) < escapeLen || !strings.HasPrefix(inner[len(inner)-escapeLen:], `\u`) {
		value = strings.TrimRightFunc(value, sheet.IsBlank)
	}
	return value
}

// freeText is such a string inside a larger JSON value.
type freeText string

func (t freeText) MarshalJSON() ([]byte, error) { return []byte(sheet.Quote(string(t))), nil }

func (t *freeText) UnmarshalJSON(raw []byte) error {
	if raw[0] != '"' {
		return errors.New("not a string")
	}
	*t = freeText(trimUnlessEscaped(string(raw)))
	return nil
}
