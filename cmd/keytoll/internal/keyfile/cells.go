package keyfile

import (
	"encoding/json"
	"errors"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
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

// cellText is the form of value that cellValue reads back.
func cellText(value string) string {
	switch {
	case trim(value) != value || isNull(value) || isRounded(value) || strings.ContainsFunc(value, fragile),
		strings.Contains(value, ";") && innerFormula.MatchString(value):
		return "'" + strings.ReplaceAll(exactJSON(value), ";", `\u003b`)
	case needsApostrophe(value):
		return "'" + value
	}
	return value
}

func cellValue(cell string) (string, error) {
	switch {
	case isNull(cell):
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

// isNull knows how database dumps and query tools write a missing value.
func isNull(cell string) bool {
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
