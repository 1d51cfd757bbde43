package keyfile

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/keytoll/keytoll/api/whole"
)

// amountText finds where an amount ends. Package whole judges it.
const amountText = `[0-9][0-9.]*(?:[eE][+-]?[0-9]+)?`

var (
	// A comma before three digits and no exponent may mark thousands instead.
	decimalComma    = regexp.MustCompile(`^-?\d+,(?:\d\d?|\d+[eE][+-]?\d+)$`)
	spacedThousands = regexp.MustCompile(`^-?[1-9]\d{0,2}(?:\p{Zs}\d{3})+$`)
	// A spreadsheet keeps six digits of a number that has twelve or more.
	cutToSixDigits = regexp.MustCompile(`^\d[.,]\d{4}[1-9]E\+1[1-9]$`)
)

func (c column) isAmount() bool { return c == colCredits || c == colUsage || c == colTTL }

// plainAmount writes a cell such as 1.500E+03, 1500,00 or 1 500 as digits. Any other cell comes back as it is.
func plainAmount(cell string) string {
	text := strings.Replace(cell, "\u2212", "-", 1) // the minus sign of some locales
	if decimalComma.MatchString(text) {
		text = strings.Replace(text, ",", ".", 1)
	} else if spacedThousands.MatchString(text) {
		text = strings.Join(strings.Fields(text), "")
	}
	if n, err := whole.Parse(text); err == nil && !cutToSixDigits.MatchString(cell) {
		return strconv.FormatInt(n, 10)
	}
	return cell
}
