package keyfile

import (
	"regexp"
	"strings"
	"unicode"
)

// placeholders are in lower case and without punctuation, so that "na" stands for N/A, n.a. and #N/A.
var placeholders = wordSet(
	// No value, as languages, databases and people write it.
	"null nul nil none nothing nan nat na undefined undef void empty blank missing unknown unset notset notavailable notapplicable",
	"nokey novalue nodata nullvalue dbnull systemdbnull nullptr nonetype objectobject true false yes no 0 00",
	"tbd tba todo pending placeholder changeme xxx xxxx xxxxx xxxxxx xxxxxxxx 00000000000000000000000000000000",
	// A value that was taken out.
	"redacted hidden masked filtered encrypted removed deleted revoked expired disabled blob binary",
	// Totals, and what query tools print around their rows.
	"sum total totals subtotal grandtotal count set begin commit rollback varchar text string key apikey",
)

// notLiteral finds <null>, [object Object], ${API_KEY}, #DIV/0!, and the prompts of psql and sqlite3.
var notLiteral = regexp.MustCompile(`^(?:<[\pL _./-]+>|\([\pL _./-]+\)|\[[\pL _./-]+\]|\$?\{+[\pL _.]+\}+|#[\pL/0]+[!?]|\\[0N]|\w+(?:=[*!]?[#>]|>))$`)

func wordSet(lists ...string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(strings.Join(lists, " ")) {
		set[word] = true
	}
	return set
}

// isPlaceholder reports whether text stands where a key is missing. Anyone could guess it.
func isPlaceholder(text string) bool {
	word := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
	return word == "" || text == "-1" || placeholders[word] || strings.ContainsAny(text, `>)]}!?#\`) && notLiteral.MatchString(text)
}
