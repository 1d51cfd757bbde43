package sheet

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
)

// A CSV cell is written in one of three forms, so that a spreadsheet runs none
// of it and the reader gets back exactly what was written:
//
//	acme         as it is
//	'=1+1        after an apostrophe, if it starts like a formula or with an apostrophe
//	'"a\nb"      as an apostrophe and a JSON string, if it would not survive otherwise
const formulaStarts = "=+-@＝＋－＠"

var (
	// Where cells end at semicolons, a spreadsheet finds a formula inside a cell too.
	innerFormula = regexp.MustCompile(`;[\pZ"]*[=+\-@＝＋－＠]`)
	// A spreadsheet saves a long number as 1.23457E+15, and the digits are gone.
	roundedNumber = regexp.MustCompile(`^[0-9]([.,][0-9]+)?E\+[0-9]+$`)
)

// AppendRow appends one line of CSV.
func AppendRow(b []byte, values []string) []byte {
	for c, value := range values {
		if c > 0 {
			b = append(b, ',')
		}
		cell := cellText(value)
		if strings.ContainsAny(cell, `",;`) {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		b = append(b, cell...)
	}
	return append(b, '\n')
}

func cellText(value string) string {
	switch {
	case trim(value) != value || IsNull(value) || isRounded(value) || strings.ContainsFunc(value, fragile),
		strings.Contains(value, ";") && innerFormula.MatchString(value):
		return "'" + strings.ReplaceAll(Quote(value), ";", `\u003b`)
	case needsApostrophe(value):
		return "'" + value
	}
	return value
}

// CellValue reads a cell that is not empty, once its CSV quotes are off. It undoes what AppendRow did.
func CellValue(cell string) (string, error) {
	switch {
	case IsNull(cell):
		return "", nil
	case isRounded(cell):
		return "", errors.New("a spreadsheet has rounded this value to scientific notation: export it again with the column formatted as text")
	case strings.HasPrefix(cell, `'"`):
		var value string
		if json.Unmarshal([]byte(cell[1:]), &value) == nil {
			return value, nil
		}
	case cell[0] == '\'' && needsApostrophe(cell[1:]):
		return cell[1:], nil
	case len(cell) > 2 && strings.HasPrefix(cell, `="`) && strings.IndexByte(cell[2:], '"') == len(cell)-3:
		// Exporters write ="007" to keep a spreadsheet from reading a number.
		return trim(cell[2 : len(cell)-1]), nil
	}
	return cell, nil
}

func needsApostrophe(value string) bool {
	first, _ := utf8.DecodeRuneInString(value)
	return first == '\'' || strings.ContainsRune(formulaStarts, first)
}

// IsNull knows how database dumps and query tools write a missing value.
func IsNull(cell string) bool {
	switch cell {
	case "NULL", `\N`, "<null>", "<NULL>", "(null)", "(NULL)", "[null]", "[NULL]", "<nil>", "<NA>", "␀":
		return true
	}
	return false
}

func isRounded(cell string) bool {
	return strings.Contains(cell, "E+") && roundedNumber.MatchString(cell)
}

func fragile(r rune) bool { return unicode.IsControl(r) || r == utf8.RuneError }

// Quote writes s as a JSON string. A blank at either end becomes a \u escape, so that a reader which trims can keep it.
func Quote(s string) string {
	var b strings.Builder
	b.WriteByte('"')
	for i, r := range s {
		atEnd := i == 0 || i+utf8.RuneLen(r) == len(s)
		switch {
		case fragile(r) || atEnd && IsBlank(r):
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

func jsonText(v []client.TierFrom) string {
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(v)
	return strings.TrimSuffix(b.String(), "\n")
}

// IsBlank includes the invisible characters that come along with pasted text.
func IsBlank(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' }

func trim(s string) string { return strings.TrimFunc(s, IsBlank) }
