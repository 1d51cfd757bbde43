package whole

import (
	"errors"
	"math"
	"math/big"
	"regexp"
	"strings"
	"testing"
)

var spellings = map[string]int64{
	"1200": 1200, "1200.0": 1200, "1200.000": 1200, "1200.": 1200, "1.2e3": 1200, "1.500E+03": 1500, "12000e-1": 1200, ".5e1": 5,
	"+7": 7, "007": 7, "-3.5e1": -35, "-0.0": 0, "0.000": 0, "0e99999999999999999999": 0, "1e0000000000000000000003": 1000,
	"9007199254740993.0": 9007199254740993, "9.223372036854775807e18": math.MaxInt64, "-9223372036854775808.0": math.MinInt64,
}

var refusals = map[string]error{
	"1.5": ErrFraction, "1.5000": ErrFraction, "1.2345e3": ErrFraction, "1.00000000000000001": ErrFraction, "1e-99999999999999999999": ErrFraction,
	"9223372036854775808": ErrRange, "9.223372036854775808e18": ErrRange, "1e19": ErrRange, "-1e999999999": ErrRange, "1e99999999999999999999": ErrRange,
	"": ErrSyntax, ".": ErrSyntax, "e3": ErrSyntax, "1e": ErrSyntax, "1,200": ErrSyntax, "0x10": ErrSyntax, "NaN": ErrSyntax, "Inf": ErrSyntax, "1\n": ErrSyntax,
	"10.000": ErrAmbiguous, "1.500": ErrAmbiguous, "-250.000": ErrAmbiguous,
}

func TestParse(t *testing.T) {
	for text, want := range spellings {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for text, want := range refusals {
		if got, err := Parse(text); !errors.Is(err, want) {
			t.Errorf("%q: got %d, %v; want %v", text, got, err, want)
		}
	}
	if got, err := Parse("0." + strings.Repeat("0", 99_999) + "42e100001"); got != 42 || err != nil {
		t.Errorf("a long number: got %d, %v", got, err)
	}
}

// Package big is exact too, but takes time and memory for a large exponent.
func FuzzParseDecimal(f *testing.F) {
	for text := range spellings {
		f.Add(text)
	}
	for text := range refusals {
		f.Add(text)
	}
	foreign, huge := regexp.MustCompile(`[^0-9.eE+-]`), regexp.MustCompile(`[eE][+-]?\d{5}`)
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ParseDecimal(text)
		var want int64
		wantErr := ErrSyntax
		if !foreign.MatchString(text) {
			if huge.MatchString(text) {
				return
			}
			switch exact, ok := new(big.Rat).SetString(text); {
			case !ok:
			case !exact.IsInt():
				wantErr = ErrFraction
			case !exact.Num().IsInt64():
				wantErr = ErrRange
			default:
				want, wantErr = exact.Num().Int64(), nil
			}
		}
		if got != want || !errors.Is(err, wantErr) {
			t.Errorf("%q: got %d, %v; want %d, %v", text, got, err, want, wantErr)
		}
	})
}
