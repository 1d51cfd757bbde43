// Package whole reads a whole number however it is spelled. Data frames,
// spreadsheets and JSON encoders write 1200 as 1200.0, 1.2e3 or 1.200E+03.
//
// It works on the digits, since a float would round 9007199254740993.0 to
// another number, and 1.00000000000000001 to a whole one.
package whole

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
)

// No error repeats the text, which may be a secret in the wrong place.
var (
	ErrSyntax    = errors.New("give a whole number")
	ErrFraction  = errors.New("give a whole number, with no fraction")
	ErrRange     = errors.New("the number is out of range")
	ErrAmbiguous = errors.New("give a whole number with no point, which before three digits may mark thousands or decimals")
)

const int64Digits = 19

var (
	decimal        = regexp.MustCompile(`^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$`)
	maybeThousands = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}\.\d{3}$`)
)

// Parse reads text that a person may have written, in whose country 10.000 may be ten thousand.
func Parse(text string) (int64, error) {
	if maybeThousands.MatchString(text) {
		return 0, ErrAmbiguous
	}
	return ParseDecimal(text)
}

// ParseDecimal reads text in which a point is always a decimal point, as in JSON.
// Its time depends on the length of the text, and not on the exponent.
func ParseDecimal(text string) (int64, error) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n, nil
	}
	m := decimal.FindStringSubmatch(text)
	if m == nil || m[2] == "" && m[3] == "" {
		return 0, ErrSyntax
	}
	sign, fraction, all := m[1], m[3], strings.TrimLeft(m[2]+m[3], "0")
	digits := strings.TrimRight(all, "0")
	exponent, _ := strconv.ParseInt(m[4], 10, 48) // 0 if there is none, and the nearest bound if it is huge
	zeros := exponent - int64(len(fraction)) + int64(len(all)-len(digits))
	switch {
	case digits == "":
		return 0, nil
	case zeros < 0:
		return 0, ErrFraction
	case int64(len(digits))+zeros > int64Digits:
		return 0, ErrRange
	}
	n, err := strconv.ParseInt(sign+digits+strings.Repeat("0", int(zeros)), 10, 64)
	if err != nil {
		return 0, ErrRange
	}
	return n, nil
}
